apiVersion: v3.1.0
kind: DataContract
id: closemark.state.members
name: members
version: 1.0.0
status: active
description:
  purpose: Each bond's verdict at the close, in an index that is rebalanced daily.
customProperties:
  - {property: owner, value: owner}
schema:
  - name: members
    properties:
      - name: owner
        logicalType: string
        physicalType: VARCHAR
        description: The index, or the market for the bonds that any of its indexes could hold.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: verdict
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The code of the first rule that the bond fails, or member. A family never changes a code.
        required: true
      - name: par
        logicalType: number
        physicalType: DOUBLE
        description: The par held after the close.
        required: true
