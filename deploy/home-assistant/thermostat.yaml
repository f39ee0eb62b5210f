blueprint:
  name: Gridloop thermostat
  domain: automation
  description: >-
    Reports any thermostat to Gridloop, and moves its setpoint while the signal asks it to wait or to set back.
    Your own setpoint returns when the signal ends or expires. If you move the setpoint yourself meanwhile, it is
    left alone for two hours.
  homeassistant:
    min_version: 2024.11.0
  input:
    thermostat:
      name: Thermostat
      selector: {entity: {filter: {domain: climate}}}
    signal:
      name: Gridloop's Signal sensor
      selector: {entity: {filter: {domain: sensor, integration: mqtt}}}
    memory:
      name: A text helper
      description: Keeps your own setpoints across a restart. Make one that nothing else uses.
      selector: {entity: {filter: {domain: input_text}}}
    client_id:
      name: Your client's id
      selector: {text: {}}
    cooling_kw:
      name: Electric power while cooling
      default: 4
      selector: {number: {min: 0, max: 100, step: 0.1, unit_of_measurement: kW, mode: box}}
    heating_kw:
      name: Electric power while heating
      description: 0 for gas, which is then never set back.
      default: 0
      selector: {number: {min: 0, max: 100, step: 0.1, unit_of_measurement: kW, mode: box}}

mode: queued
triggers:
  - {trigger: time_pattern, minutes: "/5", seconds: 5, id: report}
  - {trigger: time_pattern, minutes: "/1", seconds: 35, id: follow}
  - {trigger: state, entity_id: !input signal, id: follow}

variables:
  thermostat: !input thermostat
  signal: !input signal
  memory: !input memory
  client_id: !input client_id
  cooling_kw: !input cooling_kw
  heating_kw: !input heating_kw

actions:
  # These are worked out here and not above, so that a queued run sees what the run before it did.
  - variables:
      fahrenheit: "{{ state_attr(thermostat, 'max_temp') | float(0) > 50 }}"
      # The memory is: mode;own low;own high;set low;set high;when to give back;when it was set
      plan: >-
        {% set t = as_timestamp(now()) | int %}
        {% set mode = states(thermostat) %}
        {% set kept = states(memory).split(';') %}
        {% set holding = kept | length == 7 %}
        {% set paused = kept[0] == 'paused' and t < kept[1] | int %}
        {% set names = ['target_temp_low', 'target_temp_high'] if mode == 'heat_cool' else ['temperature'] * 2 %}
        {% set low, high = state_attr(thermostat, names[0]), state_attr(thermostat, names[1]) %}
        {% set step = state_attr(thermostat, 'target_temp_step') or (1 if fahrenheit else 0.5) %}
        {% set scale, zero = (1.8, 32) if fahrenheit else (1, 0) %}
        {% if paused or mode not in ['heat', 'cool', 'heat_cool'] or low is none or high is none %}
          {{ {} }}
        {% elif holding and (kept[0] != mode or (t > kept[6] | int + 90
            and [(low - kept[3] | float) | abs, (high - kept[4] | float) | abs] | max > step * 0.6)) %}
          {{ {'remember': 'paused;' ~ (t + 7200)} }}
        {% else %}
          {% set own_low, own_high = (kept[1] | float, kept[2] | float) if holding else (low, high) %}
          {% set expires = state_attr(signal, 'expires_at') | int(0) %}
          {% set valid = states(signal) == 'active' and t < expires %}
          {% set command = (state_attr(signal, 'devices') or {}).get('hvac') or {} %}
          {% set away = (99 if command.get('action') == 'wait' else state_attr(signal, 'setback_c') | float(0)) if valid else 0 %}
          {% set coldest, warmest = state_attr(signal, 'min_temperature_c'), state_attr(signal, 'max_temperature_c') %}
          {% if away > 0 and coldest is not none %}
            {% set floor = [coldest * scale + zero, state_attr(thermostat, 'min_temp'), own_low - away * scale] | max %}
            {% set ceiling = [warmest * scale + zero, state_attr(thermostat, 'max_temp'), own_high + away * scale] | min %}
            {% set lower = [own_low, (floor / step) | round(0, 'ceil') * step] | min if heating_kw > 0 else own_low %}
            {% set upper = [own_high, (ceiling / step) | round(0, 'floor') * step] | max %}
            {% set new = {'heat': [lower, lower], 'cool': [upper, upper], 'heat_cool': [lower, upper]}[mode] %}
            {% set moves = new != ([kept[3] | float, kept[4] | float] if holding else [low, high]) %}
            {% set until = expires + state_attr(signal, 'resume_delay_s') | int(0) %}
            {% set note = [mode, own_low, own_high, new[0], new[1], until, t if moves or not holding else kept[6]] | join(';') %}
            {{ {'remember': note, 'set': {names[0]: new[0], names[1]: new[1]} if moves else none} }}
          {% elif holding and (valid or t >= kept[5] | int or states(signal) in ['opted_out', 'protected', 'left']) %}
            {{ {'set': {names[0]: own_low, names[1]: own_high}, 'forget': true} }}
          {% else %}
            {{ {} }}
          {% endif %}
        {% endif %}

  # The note is written before the setpoint moves and wiped after it is back, so a failure loses nothing.
  - if: "{{ 'remember' in plan }}"
    then:
      - action: input_text.set_value
        target: {entity_id: !input memory}
        data: {value: "{{ plan['remember'] }}"}
  - if: "{{ plan.get('set') is not none }}"
    then:
      - action: climate.set_temperature
        target: {entity_id: !input thermostat}
        data: "{{ plan['set'] }}"
  - if: "{{ 'forget' in plan }}"
    then:
      - action: input_text.set_value
        target: {entity_id: !input memory}
        data: {value: "free"}

  - if: "{{ trigger.id == 'report' and state_attr(thermostat, 'current_temperature') is not none }}"
    then:
      - action: mqtt.publish
        data:
          topic: "gridloop/{{ client_id }}/readings/hvac"
          qos: 1
          payload: >-
            {% set indoor = state_attr(thermostat, 'current_temperature') %}
            {% set mode = {'heating': 1, 'cooling': -1}.get(state_attr(thermostat, 'hvac_action'), 0) %}
            {{ {'indoor_c': ((indoor - 32) / 1.8 if fahrenheit else indoor) | round(2), 'mode': mode,
                'power_kw': {1: heating_kw, -1: cooling_kw, 0: 0}[mode]} | to_json }}
