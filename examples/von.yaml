# wavekeeper von create examples/von.yaml --id tenant
nodes:
  - {id: east, candidates: [Boston, New_York, Philadelphia]}
  - {id: middle, candidates: [Chicago, St_Louis]}
  - {id: south, candidates: [Atlanta, Dallas]}
links:
  - {a: east, b: middle, gbps: 200, protection: {ratio: 1}}
  - {a: middle, b: south, gbps: 100, protection: {ratio: 0.5}}
  - {a: south, b: east, gbps: 100}
