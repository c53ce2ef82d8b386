"""The results of a live stream, which count datagrams where other workloads count generations."""
