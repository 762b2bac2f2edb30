apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.schedules
name: schedules
version: 1.0.0
status: active
description:
  purpose: The dated terms of a bond, fixed at issue, such as coupon steps and sinking funds.
schema:
  - name: schedules
    properties:
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond's identifier, in capitals.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z0-9][A-Z0-9._-]*$"}
      - name: date
        logicalType: date
        physicalType: DATE
        description: >-
          The day from which a coupon rate is earned or a call price holds, or of a sink or put.
        required: true
        primaryKey: true
      - name: kind
        logicalType: string
        physicalType: VARCHAR
        description: What the row sets.
        required: true
        primaryKey: true
        quality:
          - metric: invalidValues
            mustBe: 0
            arguments:
              validValues: [coupon, sink, call, put]
      - name: value
        logicalType: number
        physicalType: DOUBLE
        description: >-
          For coupon, the new annual rate in percent. For sink, the percent of original par repaid.
          For call and put, the price per 100 of par.
        required: true
        logicalTypeOptions: {minimum: 0}
