"""Named, typed, scaled points: profiles, read planning, polling and simulation."""
