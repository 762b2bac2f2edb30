apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.ticks
name: ticks
version: 1.0.0
status: active
description:
  purpose: Intraday values of the short indexes' underlyings, from which resets are replayed.
customProperties:
  - {property: datedBy, value: date}
  - {property: observations, value: [level]}
schema:
  - name: ticks
    properties:
      - name: time
        logicalType: timestamp
        physicalType: TIMESTAMP
        description: The date and time, in the market's local time.
        required: true
        primaryKey: true
      - name: underlying
        logicalType: string
        physicalType: VARCHAR
        description: The underlying index's id.
        required: true
        primaryKey: true
      - name: level
        logicalType: number
        physicalType: DOUBLE
        description: The underlying's value.
        required: true
        logicalTypeOptions: {exclusiveMinimum: 0}
      - name: status
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The underlying's status: normal, part calculated (K), indicative, held or closed.
        customProperties: [{property: default, value: N}]
        quality:
          - metric: invalidValues
            mustBe: 0
            arguments:
              validValues: [N, K, I, H, C]
      - name: date
        logicalType: date
        physicalType: DATE
        description: The day of the time. A file need not give it.
