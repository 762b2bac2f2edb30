apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.price_challenges
name: price_challenges
version: 1.0.0
status: active
description:
  purpose: >-
    Clients' challenges to a price or another measure of value, each with its outcome.
customProperties:
  - {property: datedBy, value: received_on}
  - {property: decision, value: true}
schema:
  - name: price_challenges
    properties:
      - name: challenge_id
        logicalType: integer
        physicalType: INTEGER
        description: The challenge's number.
        required: true
        primaryKey: true
      - name: received_on
        logicalType: date
        physicalType: DATE
        description: The day on which it was made.
        required: true
        primaryKey: true
      - name: date
        logicalType: date
        physicalType: DATE
        description: The day of the price.
        required: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond's identifier, in capitals.
        required: true
        logicalTypeOptions: {pattern: "^[A-Z0-9][A-Z0-9._-]*$"}
      - name: measure
        logicalType: string
        physicalType: VARCHAR
        description: What is challenged, such as price, accrued or yield.
        required: true
      - name: observed
        logicalType: number
        physicalType: DOUBLE
        description: The value that the client saw.
      - name: expected
        logicalType: number
        physicalType: DOUBLE
        description: The value that the client expected.
      - name: source
        logicalType: string
        physicalType: VARCHAR
        description: The client's second source.
      - name: client
        logicalType: string
        physicalType: VARCHAR
        description: Who made the challenge.
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: The client's grounds.
        required: true
      - name: logged_by
        logicalType: string
        physicalType: VARCHAR
        description: Who logged it.
        required: true
      - name: logged_at
        logicalType: timestamp
        physicalType: TIMESTAMP
        description: When, in UTC.
        required: true
      - name: outcome
        logicalType: string
        physicalType: VARCHAR
        description: open, upheld, rejected or withdrawn.
        required: true
        quality:
          - metric: invalidValues
            mustBe: 0
            arguments:
              validValues: [open, upheld, rejected, withdrawn]
      - name: resolution
        logicalType: string
        physicalType: VARCHAR
        description: What was found, and what was done.
      - name: resolved_by
        logicalType: string
        physicalType: VARCHAR
        description: Who settled it.
      - name: resolved_at
        logicalType: timestamp
        physicalType: TIMESTAMP
        description: When, in UTC.
