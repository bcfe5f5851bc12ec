modbus:
  - name: cellar
    type: tcp
    host: 192.0.2.1
    sensors:
      - {name: Speed, slave: 1, address: 12, scan_interval: 7}
      - {name: Heat, slave: 2, address: 0}
