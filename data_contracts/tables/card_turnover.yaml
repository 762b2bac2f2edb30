apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.card_turnover
name: card_turnover
version: 1.0.0
status: active
description:
  purpose: What each rebalance of a CaRD index trades, as fractions of its bonds and cash.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: card_turnover
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: effective_date
        logicalType: date
        physicalType: DATE
        description: The first business day of the month that the profile is for.
        required: true
        primaryKey: true
      - name: date
        logicalType: date
        physicalType: DATE
        description: The close at which the profile was bought.
        required: true
      - name: turnover
        logicalType: number
        physicalType: DOUBLE
        description: >-
          One-way turnover: the bonds bought.
        required: true
      - name: sold
        logicalType: number
        physicalType: DOUBLE
        description: The bonds sold. The rest of the purchases is paid for by the month's cash.
        required: true
