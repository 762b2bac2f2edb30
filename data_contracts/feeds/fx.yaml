apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.fx
name: fx
version: 1.0.0
status: active
description:
  purpose: Exchange rates. Inverses and crosses are derived.
customProperties:
  - {property: datedBy, value: date}
  - {property: observations, value: [spot, "forward_1m"]}
schema:
  - name: fx
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The day of the fixing.
        required: true
        primaryKey: true
      - name: base
        logicalType: string
        physicalType: VARCHAR
        description: A three-letter ISO 4217 code.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z]{3}$"}
      - name: quote
        logicalType: string
        physicalType: VARCHAR
        description: A three-letter ISO 4217 code.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z]{3}$"}
      - name: spot
        logicalType: number
        physicalType: DOUBLE
        description: What one unit of base costs in quote.
        required: true
        logicalTypeOptions: {exclusiveMinimum: 0}
      - name: forward_1m
        logicalType: number
        physicalType: DOUBLE
        description: The one-month outright forward, quoted like the spot.
        logicalTypeOptions: {exclusiveMinimum: 0}
