# A clustered network, reconstructed from the paper's text.
# The generator's details and the sources' rate are ours: the paper gives neither.
# Made by: nc-testbed topo cluster --seed 4
# The paper takes bridge from 117 to 702 kbps.
name: cluster-delay
payload: 1440
params: {bridge: 351 kbps}
workload: {kind: blocks, count: 20}
sources:
  s1: {block: 10, rate: 936 kbps}
  s2: {block: 10, rate: 936 kbps}
  s3: {block: 10, rate: 936 kbps}
nodes:
  c1_00: {wants: s2, group: cluster1}
  c1_01: {wants: s1, group: cluster1}
  c1_02: {wants: s2, group: cluster1}
  c1_10: {wants: s2, group: cluster1}
  c1_11: {wants: s2, group: cluster1}
  c1_12: {wants: s1, group: cluster1}
  c1_20: {wants: s3, group: cluster1}
  c1_21: {wants: s2, group: cluster1}
  c1_22: {wants: s3, group: cluster1}
  c2_00: {wants: s3, group: cluster2}
  c2_01: {wants: s1, group: cluster2}
  c2_02: {wants: s2, group: cluster2}
  c2_10: {wants: s3, group: cluster2}
  c2_11: {wants: s1, group: cluster2}
  c2_12: {wants: s2, group: cluster2}
  c2_20: {wants: s2, group: cluster2}
  c2_21: {wants: s1, group: cluster2}
  c2_22: {wants: s2, group: cluster2}
  c2_30: {wants: s2, group: cluster2}
  c2_31: {wants: s3, group: cluster2}
  c2_32: {wants: s1, group: cluster2}
  c3_00: {wants: s2, group: cluster3}
  c3_01: {wants: s3, group: cluster3}
  c3_02: {wants: s1, group: cluster3}
  c3_10: {wants: s2, group: cluster3}
  c3_11: {wants: s1, group: cluster3}
  c3_12: {wants: s2, group: cluster3}
  c3_20: {wants: s1, group: cluster3}
  c3_21: {wants: s2, group: cluster3}
  c3_22: {wants: s2, group: cluster3}
link_defaults: {loss: 5%}
links:
  - {from: s1, to: c1_00, rate: 468 kbps}
  - {from: s2, to: c1_00, rate: 468 kbps}
  - {from: s3, to: c1_00, rate: 468 kbps}
  - {from: s1, to: c1_01, rate: 468 kbps}
  - {from: s2, to: c1_01, rate: 468 kbps}
  - {from: s3, to: c1_01, rate: 468 kbps}
  - {from: s1, to: c1_02, rate: 468 kbps}
  - {from: s2, to: c1_02, rate: 468 kbps}
  - {from: s3, to: c1_02, rate: 468 kbps}
  - {from: c1_00, to: c1_10, rate: 1.6 Mbps}
  - {from: c1_01, to: c1_11, rate: 1.6 Mbps}
  - {from: c1_00, to: c1_12, rate: 1.6 Mbps}
  - {from: c1_01, to: c1_12, rate: 1.6 Mbps}
  - {from: c1_00, to: c1_20, rate: 1.6 Mbps}
  - {from: c1_11, to: c1_21, rate: 1.6 Mbps}
  - {from: c1_10, to: c1_22, rate: 1.6 Mbps}
  - {from: c1_20, to: c2_00, rate: $bridge}
  - {from: c1_21, to: c2_01, rate: $bridge}
  - {from: c3_20, to: c2_02, rate: $bridge}
  - {from: s1, to: c2_10, rate: 468 kbps}
  - {from: s2, to: c2_11, rate: 468 kbps}
  - {from: s3, to: c2_12, rate: 468 kbps}
  - {from: c2_00, to: c2_10, rate: 1.6 Mbps}
  - {from: c2_02, to: c2_11, rate: 1.6 Mbps}
  - {from: c2_00, to: c2_12, rate: 1.6 Mbps}
  - {from: c2_10, to: c2_20, rate: 1.6 Mbps}
  - {from: c2_12, to: c2_20, rate: 1.6 Mbps}
  - {from: c2_10, to: c2_21, rate: 1.6 Mbps}
  - {from: c2_12, to: c2_22, rate: 1.6 Mbps}
  - {from: c2_22, to: c2_30, rate: 1.6 Mbps}
  - {from: c2_12, to: c2_31, rate: 1.6 Mbps}
  - {from: c2_01, to: c2_31, rate: 1.6 Mbps}
  - {from: c2_20, to: c2_32, rate: 1.6 Mbps}
  - {from: c2_01, to: c2_32, rate: 1.6 Mbps}
  - {from: s1, to: c3_00, rate: 468 kbps}
  - {from: s2, to: c3_00, rate: 468 kbps}
  - {from: s3, to: c3_00, rate: 468 kbps}
  - {from: s1, to: c3_01, rate: 468 kbps}
  - {from: s2, to: c3_01, rate: 468 kbps}
  - {from: s3, to: c3_01, rate: 468 kbps}
  - {from: s1, to: c3_02, rate: 468 kbps}
  - {from: s2, to: c3_02, rate: 468 kbps}
  - {from: s3, to: c3_02, rate: 468 kbps}
  - {from: c3_00, to: c3_10, rate: 1.6 Mbps}
  - {from: c3_02, to: c3_10, rate: 1.6 Mbps}
  - {from: c3_00, to: c3_11, rate: 1.6 Mbps}
  - {from: c3_01, to: c3_11, rate: 1.6 Mbps}
  - {from: c3_02, to: c3_12, rate: 1.6 Mbps}
  - {from: c3_10, to: c3_20, rate: 1.6 Mbps}
  - {from: c3_00, to: c3_21, rate: 1.6 Mbps}
  - {from: c3_10, to: c3_22, rate: 1.6 Mbps}
  - {from: c3_11, to: c3_22, rate: 1.6 Mbps}
  - {from: c3_12, to: c3_22, rate: 1.6 Mbps}
