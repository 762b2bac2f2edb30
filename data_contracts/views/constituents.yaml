apiVersion: v3.1.0
kind: DataContract
id: closemark.views.constituents
name: constituents
version: 1.0.0
status: active
description:
  purpose: The holdings that earned each day's return, at its close, with each bond's analytics.
customProperties:
  - {property: extends, value: [constituents, bond_analytics]}
schema:
  - name: constituents
    properties: []
