format: 1
name: every key
scheme: intra
payload: 300
params: {side: 0.2 Mbps}
workload: {kind: video, duration: 3 s, playback_delay: 900 ms, fps: 10, gop: 5, run_ahead: 1, schedule: literal}
sources:
  s1: {block: 4, rate: 200 kbps, video: carphone, size: 32x32, fps: 30000/1001, lost_psnr: 18}
  s2: {block: 4, rate: 50 pps, video: carphone, size: 32x32}
nodes:
  relay: {}
  a: {wants: s1, group: first}
  b: {wants: s2}
link_defaults: {loss: 2%, queue: 50}
links:
  - {from: s1, to: relay, rate: $side, loss: 0.1, burst: 3, delay: 20 ms, jitter: 5 ms}
  - {from: s2, to: relay, rate: 60 pps, reverse: {rate: 100 kbps, queue: 10, loss: 1%, burst: 2, delay: 8 ms, jitter: 1 ms}}
  - {from: relay, to: a, trace: bottleneck.csv}
  - {from: relay, to: b, rate: 40 pps, burst: none, trace: mahimahi.txt}
  - {from: s2, to: b, rate: 20 pps}
events:
  - {at: 500 ms, link: [s2, b], state: blackhole}
  - {at: 1 s, link: [s2, b], state: up}
  - {at: 1.2 s, link: [s1, relay], rate: 150 kbps, queue: 20, loss: 20%, burst: 4, delay: 30 ms, jitter: 0 ms}
  - {at: 1.4 s, link: [s2, relay], reverse: {rate: null, loss: 3%}}
  - {at: 1.6 s, node: a, wants: s2}
  - {at: 1.8 s, node: b, state: down}
  - {at: 2.2 s, node: b, state: up}
  - {at: 2.6 s, node: a, wants: none}
failures:
  - {links: [[s1, relay]], mean_up: 1 s, mean_down: 200 ms, state: blackhole, start: 1 s, until: 2.5 s}
  - {links: all, mean_up: 30 s, mean_down: 100 ms}
  - {nodes: [relay], mean_up: 5 s, mean_down: 300 ms}
