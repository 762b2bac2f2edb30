apiVersion: v3.1.0
kind: DataContract
id: closemark.state.short_closes
name: short_closes
version: 1.0.0
status: active
description:
  purpose: Where each short index stands at its last close.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: short_closes
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: follows
        logicalType: string
        physicalType: VARCHAR
        description: Its underlying and any conversion, which must be the same to go on from here.
        required: true
      - name: marked_on
        logicalType: date
        physicalType: DATE
        description: The day of that close.
        required: true
      - name: close
        logicalType: number
        physicalType: DOUBLE
        description: The underlying's close.
        required: true
      - name: suspended
        logicalType: boolean
        physicalType: BOOLEAN
        description: True if the underlying was suspended then.
      - name: level
        logicalType: number
        physicalType: DECIMAL(38,13)
        description: In the underlying's currency. Zero once the index has ceased.
        required: true
      - name: base_spot
        logicalType: number
        physicalType: DOUBLE
        description: The exchange rate on its first day, where it is converted.
      - name: spot
        logicalType: number
        physicalType: DOUBLE
        description: The exchange rate at that close.
      - name: split_triggered_on
        logicalType: date
        physicalType: DATE
        description: The day that triggered a reverse split which is still to come.
      - name: split_closes_left
        logicalType: integer
        physicalType: INTEGER
        description: The closes until that split.
