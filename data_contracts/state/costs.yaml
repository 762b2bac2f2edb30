apiVersion: v3.1.0
kind: DataContract
id: closemark.state.costs
name: costs
version: 1.0.0
status: active
description:
  purpose: The cost of a rebalance at this close, which falls on the next day.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: costs
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: share
        logicalType: number
        physicalType: DOUBLE
        description: The bond's part of the cost, as a fraction of the level. A cost is negative.
        required: true
