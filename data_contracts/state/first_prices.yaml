apiVersion: v3.1.0
kind: DataContract
id: closemark.state.first_prices
name: first_prices
version: 1.0.0
status: active
description:
  purpose: The first day on which a market of verified prices had a good one.
customProperties:
  - {property: owner, value: market}
schema:
  - name: first_prices
    properties:
      - name: market
        logicalType: string
        physicalType: VARCHAR
        description: The market.
        required: true
        primaryKey: true
      - name: first_date
        logicalType: date
        physicalType: DATE
        description: That day.
        required: true
