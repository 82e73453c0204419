blueprint:
  name: ivwatch alarm to a phone
  description: Sends the sentence of each new ivwatch alarm to a phone, once for each incident.
  domain: automation
  homeassistant:
    min_version: 2025.4.0
  input:
    alarms:
      name: Alarms
      description: The entity "Alarm" of the site's ivwatch device.
      selector:
        entity:
          filter:
            integration: mqtt
            domain: event
    notify:
      name: Notify action
      description: Such as notify.mobile_app_my_phone. Developer tools, Actions, lists yours.
      default: notify.notify
      selector:
        text:
    least_severity:
      name: Least severity
      default: warning
      selector:
        select:
          options: [warning, minor, major, critical]

# Many incidents can come at once, and each gets its own message.
mode: queued
max: 500

variables:
  least_severity: !input least_severity
  severities: [warning, minor, major, critical]

triggers:
  - trigger: state
    entity_id: !input alarms

conditions:
  # An entity that comes back after a restart shows its last event again, which is no news.
  - condition: template
    value_template: >-
      {% set old, new = trigger.from_state, trigger.to_state %}
      {{ old is not none and new is not none and old.state != 'unavailable'
         and new.attributes.get('event_type') == 'raised'
         and not new.attributes.get('repeat')
         and new.attributes.id != old.attributes.get('id')
         and new.attributes.severity not in severities[:severities.index(least_severity)] }}

actions:
  - action: !input notify
    data:
      title: >-
        {% set alarm = trigger.to_state.attributes -%}
        {{ alarm.site }}: {{ alarm.severity }} alarm on {{ alarm.subject }}
      message: "{{ trigger.to_state.attributes.text }} {{ trigger.to_state.attributes.advice }}"
