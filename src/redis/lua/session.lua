-- Takes or renews one session lease. Leases run on Redis's clock, so a dead node's slots free themselves.
-- KEYS[1]  sorted set of lease ids, scored by when each runs out
-- ARGV     the lease's id; its length in milliseconds; the limit, or 0 for none
-- Returns  1 when the lease is held, 0 when every slot is taken
local key, id, lease_ms, limit = KEYS[1], ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

redis.call('ZREMRANGEBYSCORE', key, '-inf', now)
if limit > 0 and redis.call('ZCARD', key) >= limit then return 0 end
redis.call('ZADD', key, now + lease_ms, id)
redis.call('PEXPIRE', key, lease_ms)
return 1
