name: video
payload: 200
workload: {kind: video, duration: 4 s, fps: 10, gop: 5}
sources:
  s1: {block: 6, rate: 60 pps, video: carphone, size: 32x32}
  s2: {block: 6, rate: 60 pps, video: carphone, size: 48x32, lost_psnr: 18}
nodes:
  relay: {wants: s1, group: near}
  far: {wants: s2, group: far}
link_defaults: {loss: 5%, delay: 5 ms}
links:
  - {from: s1, to: relay, rate: 40 pps}
  - {from: s2, to: relay, rate: 40 pps}
  - {from: relay, to: far, rate: 40 pps}
events:
  - {at: 1 s, link: [relay, far], state: down}
  - {at: 2.6 s, link: [relay, far], state: up}
  - {at: 3 s, link: [s1, relay], loss: 10%}
