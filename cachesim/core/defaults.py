"""What `compare` runs when told nothing: quick policies that between them win on most traffic."""

DEFAULT_POLICIES = "lru,fifo,lfu,arc,sieve,s3-fifo,belady"
DEFAULT_CACHES = "0.1%,1%,10%"
