"""The two ends of a live stream: where datagrams are made, and where they are handed on."""
