title: Three-phase energy meter
manufacturer: Eastron
model: SDM630
notes:
  - RTU, 8N1. Only its main measurements are mapped.

limits: {max_read: 80, even_reads: true, delay: 60ms}

points:
  voltage_l{n}:
    <<: &phases
      <<: &reading {table: input, type: float32, state_class: measurement, precision: 1, significant_digits: 7}
      repeat: {count: 3}
    address: 0x00
    name: Voltage L{n}
    unit: V
    device_class: voltage
    example: 230.2
  current_l{n}:
    {<<: *phases, address: 0x06, name: "Current L{n}", unit: A, device_class: current, precision: 2, example: 4.5}
  power_l{n}: {<<: *phases, address: 0x0C, name: "Power L{n}", unit: W, device_class: power, example: 984.1}
  apparent_power_l{n}:
    {<<: *phases, address: 0x12, name: "Apparent power L{n}", unit: VA, device_class: apparent_power,
     advanced: true, example: 1035.9}
  reactive_power_l{n}:
    {<<: *phases, address: 0x18, name: "Reactive power L{n}", unit: var, device_class: reactive_power,
     advanced: true, example: 323.5}
  power_factor_l{n}:
    {<<: *phases, address: 0x1E, name: "Power factor L{n}", device_class: power_factor, precision: 2,
     advanced: true, example: 0.95}

  power: {<<: *reading, address: 0x34, unit: W, device_class: power, example: 2952.3}
  apparent_power: {<<: *reading, address: 0x38, unit: VA, device_class: apparent_power, advanced: true, example: 3107.7}
  reactive_power: {<<: *reading, address: 0x3C, unit: var, device_class: reactive_power, advanced: true, example: 970.5}
  power_factor: {<<: *reading, address: 0x3E, device_class: power_factor, precision: 2, example: 0.95}
  frequency: {<<: *reading, address: 0x46, unit: Hz, device_class: frequency, precision: 2, example: 50}

  voltage_l1_l2: &between
    {<<: *reading, address: 0xC8, name: Voltage L1-L2, unit: V, device_class: voltage, advanced: true,
     significant_digits: 9, example: 398.7}
  voltage_l2_l3: {<<: *between, address: 0xCA, name: Voltage L2-L3}
  voltage_l3_l1: {<<: *between, address: 0xCC, name: Voltage L3-L1}
  neutral_current:
    {<<: *reading, address: 0xE0, unit: A, device_class: current, precision: 2, advanced: true, example: 0.12}

  import_energy: &energy
    {<<: *reading, address: 0x48, unit: kWh, device_class: energy, state_class: total_increasing, precision: 2,
     significant_digits: 9, example: 8250.5}
  export_energy: {<<: *energy, address: 0x4A, example: 412.25}
  total_energy: {<<: *energy, address: 0x156, state_class: total, example: 8662.75}
  import_reactive_energy: &reactive
    {<<: *reading, address: 0x4C, unit: kvarh, state_class: total_increasing, precision: 2, advanced: true,
     significant_digits: 9, example: 1310.5}
  export_reactive_energy: {<<: *reactive, address: 0x4E, example: 24.25}
  total_reactive_energy: {<<: *reactive, address: 0x158, state_class: total, example: 1334.75}
