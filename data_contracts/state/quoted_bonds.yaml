apiVersion: v3.1.0
kind: DataContract
id: closemark.state.quoted_bonds
name: quoted_bonds
version: 1.0.0
status: active
description:
  purpose: The bonds that a market of verified prices has had quotes for.
customProperties:
  - {property: owner, value: market}
schema:
  - name: quoted_bonds
    properties:
      - name: market
        logicalType: string
        physicalType: VARCHAR
        description: The market.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: first_quoted
        logicalType: date
        physicalType: DATE
        description: The day of its first good price. Empty until it has had one.
      - name: in_reference
        logicalType: boolean
        physicalType: BOOLEAN
        description: True if it was quoted on the last day that had any quotes.
        required: true
