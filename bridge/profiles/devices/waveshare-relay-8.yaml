title: Eight-channel relay module
manufacturer: Waveshare
model: Modbus RTU Relay
notes:
  - RTU, 8N1. Firmware from before September 2021 is not standard Modbus, and does not work with this profile.

limits:
  blocks: {coil: [0-7], holding: [0x4000, 0x8000]}

points:
  relay_{n}: {address: 0, table: coil, repeat: {count: 8}, writable: true}
  address:
    {address: 0x4000, name: Modbus address, role: setting, advanced: true, writable: true, min: 1, max: 247,
     guarded: true, changes: unit_id, example: 1}
  version: {address: 0x8000, scale: 0.01, name: Firmware version, role: identity, example: 2}
