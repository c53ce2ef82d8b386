# Your own program's datagrams over two lossy paths, each of which fails for a while.
# docs/live.md shows how to feed it with ffmpeg and watch it with ffplay.
name: live
scheme: window
payload: 1316
params: {latency: 200 ms}
workload: {kind: live, duration: 60 s, latency: $latency}
sources:
  camera: {rate: 2 Mbps, input: "udp://127.0.0.1:5000"}
nodes:
  north: {}
  south: {}
  screen: {wants: camera, output: "udp://127.0.0.1:6000"}
link_defaults: {rate: 3 Mbps, loss: 5%, delay: 15 ms}
links:
  - {from: camera, to: north}
  - {from: camera, to: south}
  - {from: north, to: screen}
  - {from: south, to: screen}
events:
  - {at: 20 s, link: [north, screen], state: down}
  - {at: 30 s, link: [north, screen], state: up}
  - {at: 40 s, link: [camera, north], state: blackhole}
  - {at: 50 s, link: [camera, north], state: up}
