apiVersion: v3.1.0
kind: DataContract
id: closemark.state.levels
name: levels
version: 1.0.0
status: active
description:
  purpose: Each bond index's closing levels, at full precision.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: levels
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: price_level
        logicalType: number
        physicalType: DOUBLE
        description: Empty where the index has no price level.
      - name: total_return_level
        logicalType: number
        physicalType: DOUBLE
        description: With income reinvested.
        required: true
      - name: next_price_divisor
        logicalType: number
        physicalType: DOUBLE
        description: >-
          For the next day. Empty where levels are chained without one, or nothing is held.
      - name: next_total_return_divisor
        logicalType: number
        physicalType: DOUBLE
        description: The same for the total return level.
