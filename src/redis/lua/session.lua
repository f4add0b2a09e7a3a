-- Takes or extends one session lease. Leases run on Redis's clock, so a dead node's slots free themselves.
-- KEYS[1]  sorted set of sessions, as JSON, scored by when each runs out
-- ARGV     'take' or 'resume'; the session; the lease in milliseconds; for 'take', the limit (0 is none) and the
--          account's generation
-- Returns  1 when the lease is held; 0 when every slot is taken, or there is no lease to resume
local key, action, session, lease_ms = KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

redis.call('ZREMRANGEBYSCORE', key, '-inf', now)
if action == 'resume' then
  if not redis.call('ZSCORE', key, session) then return 0 end
elseif tonumber(ARGV[4]) > 0 then
  for _, other in ipairs(redis.call('ZRANGE', key, 0, -1)) do
    if (cjson.decode(other).generation or ARGV[5]) ~= ARGV[5] then redis.call('ZREM', key, other) end
  end
  if redis.call('ZCARD', key) >= tonumber(ARGV[4]) then return 0 end
end

redis.call('ZADD', key, now + lease_ms, session)
if redis.call('PTTL', key) < lease_ms then redis.call('PEXPIRE', key, lease_ms) end
return 1
