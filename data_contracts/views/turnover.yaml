apiVersion: v3.1.0
kind: DataContract
id: closemark.views.turnover
name: turnover
version: 1.0.0
status: active
description:
  purpose: How much of each bond index was replaced in each month.
schema:
  - name: turnover
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: month
        logicalType: date
        physicalType: DATE
        description: The first day of the month.
        required: true
        primaryKey: true
      - name: rebalances
        logicalType: integer
        physicalType: BIGINT
        description: The closes at which it traded.
        required: true
      - name: turnover_pct
        logicalType: number
        physicalType: DOUBLE
        description: Half of the sum of the absolute changes in weight at those closes.
        required: true
