blueprint:
  name: Inverter inputs to ivwatch
  description: >-
    Publishes the DC voltage and current of an inverter's inputs every ten seconds, for the mqtt driver of ivwatch.
    The first voltage and the first current are input 1, and so on.
  domain: automation
  homeassistant:
    min_version: 2025.4.0
  input:
    voltages:
      name: Voltages
      description: The DC voltage of each input.
      selector:
        entity:
          multiple: true
          filter:
            domain: sensor
            device_class: voltage
    currents:
      name: Currents
      description: The DC current of each input, in the same order. Its DC power will do too.
      selector:
        entity:
          multiple: true
          filter:
            domain: sensor
            device_class: [current, power]
    topic:
      name: Topic
      description: The one that the site file names. Each inverter needs its own.
      default: pv/inputs
      selector:
        text:
    max_age:
      name: Longest silence
      description: When none of the sensors has reported for so long, their values are no longer passed on.
      default: 10
      selector:
        number:
          min: 1
          max: 120
          step: any
          unit_of_measurement: min

mode: single
max_exceeded: silent

variables:
  voltages: !input voltages
  currents: !input currents
  max_age: !input max_age

# By the clock, since a dead string's 0 A never changes. All inputs go into one message, so they are of one moment.
triggers:
  - trigger: time_pattern
    seconds: /10

actions:
  - action: mqtt.publish
    data:
      topic: !input topic
      payload: >-
        {% set factors = {'mV': 0.001, 'kV': 1000, 'mA': 0.001, 'mW': 0.001, 'kW': 1000, 'MW': 1000000} %}
        {% set volts = [voltages] if voltages is string else voltages %}
        {% set flows = [currents] if currents is string else currents %}
        {% set since = now() - timedelta(minutes=max_age) %}
        {% set alive = expand(volts + flows) | selectattr('last_reported', 'gt', since) | list %}
        {% set message = namespace(inputs=[]) %}
        {% for pair in zip(volts, flows) %}
          {% set units = pair | map('state_attr', 'unit_of_measurement') | list %}
          {% set values = {'voltage': none, 'current': none} %}
          {% if alive and pair | map('states') | reject('is_number') | list == [] %}
            {% set voltage = states(pair[0]) | float * factors.get(units[0], 1) %}
            {% set flow = states(pair[1]) | float * factors.get(units[1], 1) %}
            {% set from_power = flow / voltage if voltage > 0 else 0 %}
            {% set values = {'voltage': voltage, 'current': from_power if 'W' in units[1] | string else flow} %}
          {% endif %}
          {% set message.inputs = message.inputs + [(loop.index | string, values)] %}
        {% endfor %}
        {{ dict(message.inputs) | to_json }}
