apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.rates
name: rates
version: 1.0.0
status: active
description:
  purpose: Overnight and deposit rates.
customProperties:
  - {property: datedBy, value: date}
  - {property: observations, value: [rate_pct]}
schema:
  - name: rates
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The day for which the rate was fixed.
        required: true
        primaryKey: true
      - name: rate_id
        logicalType: string
        physicalType: VARCHAR
        description: >-
          SONIA, EONIA, ESTR, FEDFUNDS, HIBOR, TIBOR or SORA; EUR-1M and so on for deposits.
        required: true
        primaryKey: true
      - name: rate_pct
        logicalType: number
        physicalType: DOUBLE
        description: The annual rate.
        required: true
