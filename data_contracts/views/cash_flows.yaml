apiVersion: v3.1.0
kind: DataContract
id: closemark.views.cash_flows
name: cash_flows
version: 1.0.0
status: active
description:
  purpose: >-
    What each index's holdings after its last close will pay, to their effective maturity. Bonds in
    default are left out.
customProperties:
  - {property: extends, value: [bond_cash_flows]}
schema:
  - name: cash_flows
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: date
        logicalType: date
        physicalType: DATE
        description: The index's last day.
        required: true
      - name: name
        logicalType: string
        physicalType: VARCHAR
        description: The bond's name.
      - name: coupon
        logicalType: number
        physicalType: DOUBLE
        description: Interest, in units of the bond's currency.
        required: true
      - name: principal
        logicalType: number
        physicalType: DOUBLE
        description: Par repaid, in units of the bond's currency.
        required: true
