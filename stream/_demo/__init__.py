"""`metercast demo`: a broker, a worker, a feed and the page, in one command."""
