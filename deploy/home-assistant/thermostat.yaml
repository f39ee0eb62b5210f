blueprint:
  name: Gridloop thermostat
  domain: automation
  description: >-
    Reports any thermostat to Gridloop, and moves its setpoints while the signal asks for that. Your own return
    when the signal ends or expires. If you change a setpoint or the mode meanwhile, your change stands, and
    signals are ignored for two hours.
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
      description: >-
        Keeps your own setpoints across a restart or a crash. Make one that nothing else uses, with no initial
        value and room for 100 characters.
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
max_exceeded: silent
triggers:
  - {trigger: time_pattern, minutes: "/5", seconds: 5, id: report}
  - {trigger: time_pattern, minutes: "/1", seconds: 35, id: follow}
  - {trigger: state, entity_id: !input signal, id: follow}
  - {trigger: state, entity_id: !input thermostat, attribute: temperature, id: follow}
  - {trigger: state, entity_id: !input thermostat, attribute: target_temp_low, id: follow}
  - {trigger: state, entity_id: !input thermostat, attribute: target_temp_high, id: follow}

variables:
  thermostat: !input thermostat
  signal: !input signal
  memory: !input memory
  client_id: !input client_id
  cooling_kw: !input cooling_kw
  heating_kw: !input heating_kw
  # How long signals are ignored after a change by hand.
  pause_s: 7200
  # For how long readings tell of it: two of them, so that one may be lost.
  override_reported_s: 600
  # How long a thermostat may take to show a new setpoint.
  patience_s: 600
  # When the household's setpoint is sent again, if it does not show.
  resend_s: 300
  # Just after a change of mode or a restart, a thermostat may still show another mode's setpoint.
  settle_s: 30
  # A thermostat may keep each of these four setpoints apart. `away` is the direction away from comfort.
  setpoints:
    - {mode: heat, attribute: temperature, away: -1}
    - {mode: cool, attribute: temperature, away: 1}
    - {mode: heat_cool, attribute: target_temp_low, away: -1}
    - {mode: heat_cool, attribute: target_temp_high, away: 1}
  modes: [other, heat, cool, heat_cool]

# The helper holds `free`, or a note of at most 100 characters:
#
#   MODE RESENT WRITTEN_AT HOLD_UNTIL PAUSED_UNTIL|RECORD|RECORD|RECORD|RECORD
#
# MODE is a place in `modes`, and RESENT is 1 once a setpoint that was given back and undone was sent again.
# Each of `setpoints` has a record, from its first move until the household's own is seen to be back:
#
#   OWN EARLIER SENT SEEN
#
# These are the household's setpoint, one that may still show or show again, the latest that was sent, and what
# the thermostat made of that. All temperatures below are in tenths of the degrees shown, and 0 stands for none.
actions:
  # These are worked out here and not above, so that a queued run sees what the run before it did.
  - variables:
      t: "{{ as_timestamp(now()) | int }}"
      fahrenheit: "{{ state_attr(thermostat, 'max_temp') | float(0) > 50 }}"
      takes_setpoints: "{{ state_attr(signal, 'thermostat') == 'setpoint' }}"

  - alias: Read the note and the thermostat
    variables:
      before: >-
        {% set note = namespace(head=[0, 0, 0, 0, 0], records=[[], [], [], []]) %}
        {% set stored = states(memory) %}
        {% set old = stored.split(';') %}
        {% if stored.count('|') == 4 %}
          {% set note.head = stored.split('|')[0].split() | map('int') | list %}
          {% set note.records = [] %}
          {% for record in stored.split('|')[1:] %}
            {% set note.records = note.records + [record.split() | map('int') | list] %}
          {% endfor %}
        {% elif old[0] == 'paused' %}
          {% set note.head = [0, 0, 0, 0, old[1] | int] %}
        {% elif old | length == 7 %}
          {# The first release wrote: mode;own low;own high;sent low;sent high;hold until;written at #}
          {% set note.head = [modes.index(old[0]), 0, old[6] | int, old[5] | int, 0] %}
          {% set note.records = [] %}
          {% for setpoint in setpoints %}
            {% set own = (old[1 if setpoint.away < 0 else 2] | float * 10) | round | int %}
            {% set sent = (old[3 if setpoint.away < 0 else 4] | float * 10) | round | int %}
            {% set note.records = note.records + [[own, own, sent, 0] if setpoint.mode == old[0] else []] %}
          {% endfor %}
        {% endif %}
        {{ {'mode': modes[note.head[0]], 'resent': note.head[1], 'written_at': note.head[2],
            'hold_until': note.head[3], 'paused_until': note.head[4], 'records': note.records} }}
      showing: >-
        {% set found = namespace(values=[]) %}
        {% set mode = states(thermostat) %}
        {% for setpoint in setpoints %}
          {% set value = state_attr(thermostat, setpoint.attribute) if setpoint.mode == mode else 0 %}
          {% set found.values = found.values + [(value | float(0) * 10) | round | int] %}
        {% endfor %}
        {% set whole = found.values | select | list | length == {'heat': 1, 'cool': 1, 'heat_cool': 2}.get(mode, 0) %}
        {% set steady = whole and mode not in ['unavailable', 'unknown']
            and t >= as_timestamp(states[thermostat].last_changed) + settle_s %}
        {{ {'mode': (mode if mode in modes else 'other') if steady else before.mode,
            'values': found.values if steady else [0, 0, 0, 0]} }}

  - alias: Tell the household's changes from the thermostat's answers
    variables:
      after: >-
        {% set same, rounding = (5, 10) if fahrenheit else (2, 5) %}
        {% set recent = t < before.written_at + patience_s %}
        {% set switched = showing.mode != before.mode %}
        {% set unanswered = before.records | select | rejectattr(3) | list | length > 0 %}
        {% set found = namespace(records=[], by_hand=switched, waiting=false, stays=false,
            resend=false, resent=before.resent, written_at=before.written_at) %}
        {% for shown in showing['values'] %}
          {% set place = loop.index0 %}
          {% set one = namespace(record=before.records[place]) %}

          {# Many thermostats share a setpoint between modes, so a write in one shows in another, now or soon. #}
          {% if shown and switched and not (one.record and shown in one.record[2:]) %}
            {% for other in before.records %}
              {% set alike = setpoints[loop.index0].away == setpoints[place].away
                  or setpoints[loop.index0].attribute == setpoints[place].attribute %}
              {% if alike and other and shown != other[0] and shown in other[1:] %}
                {% set one.record = [other[0], 0, shown, shown] %}
              {% elif alike and other and recent and not other[3] and not one.record %}
                {% set one.record = [shown, other[2], shown, shown] %}
              {% endif %}
            {% endfor %}
          {% endif %}

          {% if one.record %}
            {% set own, earlier, sent, seen = one.record %}
            {% set held = sent != own %}
            {% set shows_earlier = (shown - earlier) | abs <= same and shown != sent %}
            {% set rounded = (shown - sent) | abs <= rounding and not (shows_earlier and (recent or not held)) %}
            {% set cut_short = recent and earlier and (shown - earlier) * (sent - shown) > 0
                and shown != own and not shows_earlier %}
            {% if not shown %}
              {# It is out of sight, and is kept for as long as it is owed. #}
              {% set one.record = [] if switched and seen and not held else one.record %}
            {% elif shown == sent or (shown - seen) | abs <= same or (not seen and (rounded or cut_short)) %}
              {% set one.record = [own, earlier if recent else 0, sent, shown] %}
            {% elif shows_earlier and not held and not (seen and before.resent) %}
              {# Giving back has not shown yet, or was lost. It is undone at most once against the household. #}
              {% if t >= before.written_at + resend_s %}
                {% set found.resend = true %}
                {% set found.resent = 1 if seen else found.resent %}
                {% set one.record = [own, earlier, sent, 0] %}
              {% else %}
                {% set found.waiting = true %}
              {% endif %}
            {% elif shows_earlier and held and recent %}
              {# The write has not shown yet. Or it has, and either a stale reading or the household undid it. #}
              {% set found.waiting = true %}
            {% elif shows_earlier and held and (earlier - own) | abs > same %}
              {# An earlier write shows. It never becomes the household's own, though they may have chosen it. #}
              {% set one.record = [own, 0, shown, shown] %}
              {% set found.stays = found.stays or seen > 0 %}
            {% else %}
              {# The household's new setpoint. A write that is still on its way may yet overwrite it. #}
              {% set one.record = [shown, sent if unanswered else 0, shown, shown] %}
              {% set found.by_hand = true %}
              {% set found.written_at = t if not seen and not recent else found.written_at %}
            {% endif %}
          {% endif %}
          {% set found.records = found.records + [one.record] %}
        {% endfor %}
        {% set pauses = found.stays or (found.by_hand and t < before.hold_until) %}
        {{ {'records': found.records, 'waiting': found.waiting, 'resend': found.resend,
            'resent': found.resent, 'written_at': found.written_at,
            'hold_until': t + pause_s if found.stays else 0 if pauses else before.hold_until,
            'paused_until': t + pause_s if pauses else before.paused_until} }}

  - alias: Work out the setpoints that the signal asks for
    variables:
      wanted: >-
        {% set scale, zero = (18, 320) if fahrenheit else (10, 0) %}
        {% set step = (state_attr(thermostat, 'target_temp_step') or (1 if fahrenheit else 0.5)) * 10 %}
        {% set status = state_attr(signal, 'status') %}
        {% set expires_at = state_attr(signal, 'expires_at') | int(0) %}
        {% set delay_s = state_attr(signal, 'resume_delay_s') | int(0) %}
        {% set paused = t < after.paused_until %}
        {% set obeyed = status == 'active' and t < expires_at and not paused
            and state_attr(signal, 'min_temperature_c') is not none %}
        {% set goal = namespace(values=[], hold_until=after.hold_until, moves=false) %}
        {% if status in ['opted_out', 'protected', 'left'] and not paused %}
          {% set goal.hold_until = 0 %}
        {% elif status in ['none', 'shadow', 'released'] and not paused %}
          {% set goal.hold_until = [goal.hold_until, t + delay_s] | min %}
        {% endif %}

        {% for shown in showing['values'] %}
          {% set away = setpoints[loop.index0].away %}
          {% set own, _, sent, _ = after.records[loop.index0] or [shown, 0, shown, 0] %}
          {% if shown and obeyed and (away > 0 or heating_kw > 0) %}
            {% set coldest = [state_attr(signal, 'min_temperature_c') * scale + zero,
                state_attr(thermostat, 'min_temp') * 10] | max %}
            {% set warmest = [state_attr(signal, 'max_temperature_c') * scale + zero,
                state_attr(thermostat, 'max_temp') * 10] | min %}
            {% set waits = ((state_attr(signal, 'devices') or {}).get('hvac') or {}).get('action') == 'wait' %}
            {% set given_c = state_attr(signal, 'cooling_setpoint_c' if away > 0 else 'heating_setpoint_c') %}
            {% if given_c is not none %}
              {% set asked = ((given_c * scale + zero) / step) | round * step %}
            {% elif takes_setpoints %}
              {% set asked = own %}
            {% else %}
              {% set asked = own + away * (99 if waits else state_attr(signal, 'setback_c') | float(0)) * scale %}
            {% endif %}
            {% if asked > own %}
              {% set value = [own, (([asked, warmest] | min + 0.01) // step * step) | round | int] | max %}
            {% elif asked < own %}
              {% set value = [own, (-((0.01 - [asked, coldest] | max) // step) * step) | round | int] | min %}
            {% else %}
              {% set value = own %}
            {% endif %}
            {% set goal.moves = goal.moves or value != own %}
          {% elif shown and not obeyed and t < goal.hold_until and (paused or (sent - own) * away > 0) %}
            {% set value = sent %}
          {% else %}
            {% set value = own if shown else 0 %}
          {% endif %}
          {% set goal.values = goal.values + [value] %}
        {% endfor %}

        {# Setpoints that come too close are refused, or the thermostat pushes one of them aside. #}
        {% if goal.values[2] %}
          {% set low, high = goal.values[2:] %}
          {% set shown_low, shown_high = showing['values'][2:] %}
          {% set own_gap = (after.records[3] or [shown_high])[0] - (after.records[2] or [shown_low])[0] %}
          {% set gap = [50 if fahrenheit else 30, own_gap if own_gap > 0 else 999] | min %}
          {% set high = [high, [shown_high, low + gap] | min] | max %}
          {% set low = [low, [shown_low, high - gap] | max] | min %}
          {% set goal.values = [0, 0, low, high] %}
        {% endif %}
        {% if obeyed and goal.values | select | list %}
          {% set goal.hold_until = expires_at + delay_s if goal.moves else 0 %}
        {% endif %}
        {{ {'values': goal.values, 'hold_until': goal.hold_until} }}

  - alias: Plan the write and the next note
    variables:
      plan: >-
        {% set next = namespace(records=[], data={}, writes=after.resend, owed=false) %}
        {% for value in wanted['values'] %}
          {% set own, earlier, sent, _ = after.records[loop.index0] or [0, 0, 0, 0] %}
          {% if value %}
            {% set next.writes = next.writes or value != (sent or showing['values'][loop.index0]) %}
            {% set next.owed = next.owed or sent != own or earlier > 0 %}
          {% endif %}
        {% endfor %}
        {# One write is on its way at a time, so that what shows can be told from a change by hand. #}
        {% set writes = next.writes and not after.waiting %}
        {% for value in wanted['values'] %}
          {% set shown = showing['values'][loop.index0] %}
          {% set record = after.records[loop.index0] %}
          {% if value and writes %}
            {% set own, _, sent, _ = record or [shown, 0, shown, 0] %}
            {% set record = [own, shown, value, 0] if value != sent else record or [own, 0, own, own] %}
            {% set next.data = dict(next.data, **{setpoints[loop.index0].attribute: value / 10}) %}
          {% elif value and not next.owed %}
            {% set record = [] %}
          {% endif %}
          {% set next.records = next.records + [record | join(' ')] %}
        {% endfor %}
        {% set head = [modes.index(showing.mode), 0 if writes and not after.resend else after.resent,
            t if writes else after.written_at, wanted.hold_until, after.paused_until] %}
        {% set idle = not next.records | join and t >= after.paused_until %}
        {% set note = 'free' if idle else ([head | join(' ')] + next.records) | join('|') %}
        {% set saves = writes or note.split('|')[1:] != states(memory).split('|')[1:] %}
        {{ {'note': note, 'data': next.data, 'saves': saves} }}

  # By itself, Home Assistant saves a helper only every 15 minutes. Here the note is on disk before a setpoint moves.
  - if: "{{ states(memory) != plan.note }}"
    then:
      - action: input_text.set_value
        continue_on_error: true
        target: {entity_id: !input memory}
        data: {value: "{{ plan.note }}"}
  - if: "{{ states(memory) != plan.note }}"
    then:
      - action: persistent_notification.create
        data:
          notification_id: "gridloop-{{ client_id }}"
          title: Gridloop cannot keep your setpoint
          message: "It leaves {{ thermostat }} alone until the text helper {{ memory }} exists and takes 100 characters."
  - if: "{{ plan.saves and states(memory) == plan.note }}"
    then:
      - action: homeassistant.save_persistent_states
  - if: "{{ plan.data != {} and states(memory) == plan.note }}"
    then:
      - action: climate.set_temperature
        continue_on_error: true
        target: {entity_id: !input thermostat}
        data: "{{ plan.data }}"

  - variables:
      reports: "{{ trigger.id == 'report' and state_attr(thermostat, 'current_temperature') is not none }}"
  - if: "{{ reports and takes_setpoints }}"
    then:
      - action: mqtt.publish
        data:
          topic: "gridloop/{{ client_id }}/readings/thermostat"
          qos: 1
          payload: >-
            {% set scale, zero = (1.8, 32) if fahrenheit else (1, 0) %}
            {% set action = state_attr(thermostat, 'hvac_action') %}
            {# A side that the mode leaves unused is reported at the end of the thermostat's range. #}
            {% set lowest = [(state_attr(thermostat, 'min_temp') - zero) / scale, 0] | max | round(2) %}
            {% set highest = [(state_attr(thermostat, 'max_temp') - zero) / scale, 45] | min | round(2) %}
            {% set report = namespace(fields={
                'indoor_c': ((state_attr(thermostat, 'current_temperature') - zero) / scale) | round(2),
                'heating_s': 300 if action == 'heating' else 0, 'cooling_s': 300 if action == 'cooling' else 0,
                'heating_setpoint_c': lowest, 'held_heating_setpoint_c': lowest,
                'cooling_setpoint_c': highest, 'held_cooling_setpoint_c': highest,
                'overridden': t < after.paused_until - pause_s + override_reported_s}) %}
            {% for setpoint in setpoints %}
              {% set held = state_attr(thermostat, setpoint.attribute) %}
              {% if setpoint.mode == states(thermostat) and held is not none %}
                {% set own = after.records[loop.index0][0] / 10 if after.records[loop.index0] else held %}
                {% set name = 'cooling_setpoint_c' if setpoint.away > 0 else 'heating_setpoint_c' %}
                {% set report.fields = dict(report.fields, **{name: ((own - zero) / scale) | round(2),
                    'held_' ~ name: ((held - zero) / scale) | round(2)}) %}
              {% endif %}
            {% endfor %}
            {{ report.fields | to_json }}
  - if: "{{ reports and not takes_setpoints }}"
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
