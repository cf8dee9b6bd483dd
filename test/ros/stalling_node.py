"""`slam_node`, whose executor stands still from SIGUSR1 to SIGUSR2 while the middleware's threads go on.

SIGSTOP would stop those too, and after about two seconds Fast DDS discards what waits for the process.
"""

import signal
import sys

from pmbm_slam_ros.ros.entry import slam_main


def stall(*_):
    print("Stalled", flush=True)
    signal.sigwait([signal.SIGUSR2])


signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
signal.signal(signal.SIGUSR1, stall)
sys.exit(slam_main())
