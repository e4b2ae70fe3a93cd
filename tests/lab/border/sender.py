"""Sends UDP packets into the lab: sender.py PACKET_BYTES ROUNDS_PER_SECOND [NETWORK PACKETS]...

With a rate of 0, it sends one round for each line of input, and answers with a line. It ends after 20 minutes.
"""
import random
import signal
import socket
import sys
import time

signal.alarm(20 * 60)
payload = bytes(int(sys.argv[1]) - 28)
rate = float(sys.argv[2])
one_round = []
for network, packets in zip(sys.argv[3::2], sys.argv[4::2]):
    one_round += [network.removesuffix("0")] * int(packets)
random.Random(1).shuffle(one_round)
sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
last_host = dict.fromkeys(one_round, 0)


def send(network):
    # Multipath hashes the addresses, so they must vary.
    last_host[network] = last_host[network] % 254 + 1
    try:
        sender.sendto(payload, socket.MSG_DONTWAIT, (f"{network}{last_host[network]}", 9))
    except OSError:
        pass  # There is no route just now, which the count on the links will show.


if rate == 0:
    for _ in sys.stdin:
        for network in one_round:
            send(network)
        print(flush=True)
else:
    start, sent = time.monotonic(), 0
    while True:
        due = int((time.monotonic() - start) * rate * len(one_round))
        for number in range(sent, due):
            send(one_round[number % len(one_round)])
        sent = due
        time.sleep(0.02)
