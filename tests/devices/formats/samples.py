"""Files in the manner of makers and of other programs."""

MAKERS_ROWS = [
    ["Heat pump HP-7: Modbus registers"],
    [],
    ["Signal\nName", "Register", "Register type", "Data Type", "Gain", "Unit", "Writable", "Remarks"],
    ["Temperatures"],
    ["Outside", 800, "MODBUS_INPUT_REGISTER", "s16", 10, "°C", "no", "north wall"],
    ["Serial", 801, "MODBUS_INPUT_REGISTER", "string[2]", None, None, "no"],
    ["Energy", "803-804", "MODBUS_INPUT_REGISTER", "U32", 1.234, "kWh", "no"],
    ["Reserved", "805-809"],
    ["Wanted power", 7, "MODBUS_HOLDING_REGISTER", "I16", 0.01, "W", "yes"],
]
MAKERS_CSV = "".join(
    ",".join("" if cell is None else f'"{cell}"' for cell in row) + "\n" for row in MAKERS_ROWS
)
MAKERS_SETTINGS = {"scaling": "divide", "string_length": "registers"}

IOBROKER = """\
_address|name|description|unit|type|len|factor|offset|formula|role|room|poll|wp|cw|isScale
40001|model|||string|2|0|0||value||true|false|false|false
40003|heat||°C|uint16be|1|0,1|-100||value||true|false|false|false
40004|energy||kWh|uint32sw|2|5|7|x * Math.pow(10, sf['40006'] - 3)|value||true|false|false|false
40006|energy_sf||SF|int16be|1|1|0||value||true|false|false|true
40007|limit||W|int16be|1|0|0||level||false|false|false|false
53001|state|||uint16le|1|1|0||value||true|false|false|false
""".replace("|", "\t")

MODPOLL = """\
# A meter
device,meter,1,,
poll,input_register,0,8,BE_LE,
ref,line volts,0,float32,r,V
ref,total,2,uint64,rw,kWh,0.1
ref,alarm,6:15,bool,r
poll,holding_register,0x10,4,LE_BE
ref,limit,16,int16,rw,W,10
ref,tag,17,string3,r
poll,coil,100,12,BE_BE
ref,low,100,bool8,rw
ref,high,101,bool8,r
"""

HOME_ASSISTANT = """\
modbus:
  - name: attic
    type: tcp
    host: !secret attic_host
    port: 502
    sensors:
      - &usual
        name: Power
        slave: !secret attic_unit
        address: 0x10
        input_type: input
        data_type: int32
        swap: word
        scale: 0.1
        precision: 0
        nan_value: 0x7FFFFFFF
        unit_of_measurement: W
        device_class: power
        scan_interval: &slow 600
      - <<: *usual
        name: Phase
        address: 20
        slave_count: 2
      - {name: Mixed, slave: !secret attic_unit, address: 30, data_type: custom, count: 4, structure: ">hBxf"}
    switches:
      - name: Backup
        device_address: !secret attic_unit
        address: 5
        command_on: 0xAA
        command_off: 0x55
        verify:
        scan_interval: *slow
template:
  - sensor: [{name: Twice, state: "{{ 2 * states('sensor.power') }}"}]
"""
