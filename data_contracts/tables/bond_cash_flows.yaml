apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.bond_cash_flows
name: bond_cash_flows
version: 1.0.0
status: active
description:
  purpose: Each bond's coming payments, as of each index's last day.
schema:
  - name: bond_cash_flows
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The day from which the payments are seen.
        required: true
        primaryKey: true
      - name: family
        logicalType: string
        physicalType: VARCHAR
        description: The index family.
        required: true
        primaryKey: true
      - name: basis
        logicalType: string
        physicalType: VARCHAR
        description: The basis, whose settlement date they come after.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: pay_date
        logicalType: date
        physicalType: DATE
        description: When the payment is due, unadjusted for holidays.
        required: true
        primaryKey: true
      - name: currency
        logicalType: string
        physicalType: VARCHAR
        description: The bond's currency.
        required: true
      - name: coupon
        logicalType: number
        physicalType: DOUBLE
        description: Interest per 100 of the par now outstanding.
        required: true
      - name: principal
        logicalType: number
        physicalType: DOUBLE
        description: Principal per 100 of the par now outstanding.
        required: true
