# The params are a record: their values are filled in below.
format: 1
name: every key
scheme: intra
payload: 300
params:
  side: 0.2 Mbps
workload: {kind: video, duration: 3 s, playback_delay: 900 ms, fps: 10.0, gop: 5, run_ahead: 1, schedule: literal}
sources:
  s1: {block: 4, rate: 200 kbps, video: carphone, size: 32x32, fps: 29.97002997002997, lost_psnr: 18.0}
  s2: {block: 4, rate: 50 pps, video: carphone, size: 32x32}
nodes:
  relay: {}
  a: {wants: s1, group: first}
  b: {wants: s2}
links:
  - {from: s1, to: relay, rate: 200 kbps, loss: 10%, burst: 3.0, delay: 20 ms, jitter: 5 ms, queue: 50}
  - {from: s2, to: relay, rate: 60 pps, loss: 2%, queue: 50, reverse: {rate: 100 kbps, loss: 1%, burst: 2.0, delay: 8 ms, jitter: 1 ms, queue: 10}}
  - from: relay
    to: a
    rate: 49.92 kbps
    loss: 2%
    queue: 50
    trace: |
      time (s),rate (bps)
      0,81120
      0.9,0
      2.1,54080
      3,81120
  - from: relay
    to: b
    rate: 40 pps
    loss: 2%
    queue: 50
    trace: |
      time (s),rate (bps)
      0,240000
      0.1,240000
      0.2,120000
      0.3,120000
      0.4,240000
  - {from: s2, to: b, rate: 20 pps, loss: 2%, queue: 50}
events:
  - {at: 500 ms, link: [s2, b], state: blackhole}
  - {at: 1 s, link: [s2, b], state: up}
  - {at: 1.2 s, link: [s1, relay], rate: 150 kbps, loss: 20%, burst: 4.0, delay: 30 ms, jitter: 0 s, queue: 20}
  - {at: 1.4 s, link: [s2, relay], reverse: {rate: null, loss: 3%}}
  - {at: 1.6 s, node: a, wants: s2}
  - {at: 1.8 s, node: b, state: down}
  - {at: 2.2 s, node: b, state: up}
  - {at: 2.6 s, node: a, wants: null}
failures:
  - {links: [[s1, relay]], state: blackhole, mean_up: 1 s, mean_down: 200 ms, start: 1 s, until: 2.5 s}
  - {links: [[s1, relay], [s2, relay], [relay, a], [relay, b], [s2, b]], state: down, mean_up: 30 s, mean_down: 100 ms, start: 0 s, until: 3.4 s}
  - {nodes: [relay], state: down, mean_up: 5 s, mean_down: 300 ms, start: 0 s, until: 3.4 s}
