apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.events
name: events
version: 1.0.0
status: active
description:
  purpose: Defaults, cures, calls and tenders.
customProperties:
  - {property: datedBy, value: date}
schema:
  - name: events
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The day of the default or cure, or on which a call or tender is paid.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond's identifier, in capitals.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z0-9][A-Z0-9._-]*$"}
      - name: event
        logicalType: string
        physicalType: VARCHAR
        description: What happened.
        required: true
        primaryKey: true
        quality:
          - metric: invalidValues
            mustBe: 0
            arguments:
              validValues: [default, cure, call, tender]
      - name: price
        logicalType: number
        physicalType: DOUBLE
        description: >-
          The clean price paid, per 100 of par. A tender needs one. Default for a call: the latest
          call price in the schedules feed.
        logicalTypeOptions: {exclusiveMinimum: 0}
      - name: amount
        logicalType: number
        physicalType: DOUBLE
        description: >-
          The par called or tendered. Default: that day's fall in the amounts feed; for a call on a
          day with no fall, the whole bond.
        logicalTypeOptions: {exclusiveMinimum: 0}
