"""From rows of cells to points: what all formats with one point in each row share."""
