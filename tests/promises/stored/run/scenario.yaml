format: 1
name: video
scheme: inter
payload: 200
workload: {kind: video, duration: 4 s, playback_delay: 1.2 s, fps: 10.0, gop: 5, run_ahead: 2, schedule: patient}
sources:
  s1: {block: 6, rate: 60 pps, video: carphone, size: 32x32}
  s2: {block: 6, rate: 60 pps, video: carphone, size: 48x32, lost_psnr: 18.0}
nodes:
  relay: {wants: s1, group: near}
  far: {wants: s2, group: far}
links:
  - {from: s1, to: relay, rate: 40 pps, loss: 5%, delay: 5 ms}
  - {from: s2, to: relay, rate: 40 pps, loss: 5%, delay: 5 ms}
  - {from: relay, to: far, rate: 40 pps, loss: 5%, delay: 5 ms}
events:
  - {at: 1 s, link: [relay, far], state: down}
  - {at: 2.6 s, link: [relay, far], state: up}
  - {at: 3 s, link: [s1, relay], loss: 10%}
