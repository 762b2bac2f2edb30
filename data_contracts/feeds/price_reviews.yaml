apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.price_reviews
name: price_reviews
version: 1.0.0
status: active
description:
  purpose: The operators' decisions on quotes.
customProperties:
  - {property: datedBy, value: date}
  - {property: decision, value: true}
schema:
  - name: price_reviews
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The day of the quote.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond's identifier, in capitals.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z0-9][A-Z0-9._-]*$"}
      - name: fixing
        logicalType: string
        physicalType: VARCHAR
        description: The time of the quote, CET.
        required: true
        primaryKey: true
        quality:
          - metric: invalidValues
            mustBe: 0
            arguments:
              validValues: ["11:00", "16:00", "17:15"]
      - name: family
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The one family that the decision is for. Empty: all.
        primaryKey: true
      - name: action
        logicalType: string
        physicalType: VARCHAR
        description: >-
          accept the quote; override it with this bid and offer; or roll the last price.
        required: true
        quality:
          - metric: invalidValues
            mustBe: 0
            arguments:
              validValues: [accept, override, roll]
      - name: bid
        logicalType: number
        physicalType: DOUBLE
        description: The bid to use, for an override.
        logicalTypeOptions: {exclusiveMinimum: 0}
      - name: offer
        logicalType: number
        physicalType: DOUBLE
        description: The offer to use, for an override.
        logicalTypeOptions: {exclusiveMinimum: 0}
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: Why.
        required: true
      - name: decided_by
        logicalType: string
        physicalType: VARCHAR
        description: Who decided.
        required: true
      - name: decided_at
        logicalType: timestamp
        physicalType: TIMESTAMP
        description: When, in UTC.
        required: true
