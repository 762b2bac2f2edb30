apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.memberships
name: memberships
version: 1.0.0
status: active
description:
  purpose: >-
    Why each bond is in or out of a daily index. A row holds until the bond's next one.
customProperties:
  - {property: owner, value: index_id}
  - {property: descriptive, value: true}
schema:
  - name: memberships
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day at whose close the verdict changed.
        required: true
        primaryKey: true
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
      - name: selected
        logicalType: boolean
        physicalType: BOOLEAN
        description: Whether the index holds the bond after that close.
        required: true
      - name: rule
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The first rule that it fails or, where it joins, the one that last kept it out.
        required: true
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: That rule in words.
        required: true
