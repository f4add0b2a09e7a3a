-- The limit on how many different accounts one calling number or address may fail on.
-- KEYS[1]  sorted set, scored by when each member lapses:
--          'failed TARGET', 'pending TARGET ID' for an attempt being compared, and 'blocked'
-- ARGV     'reserve' or a verdict; the attempt's id; its parameters as JSON
-- Returns  'reserved', 'wait', 'blocked' or 'settled'
local key, action = KEYS[1], ARGV[1]
local p = cjson.decode(ARGV[3])
local own = 'pending ' .. p.target .. ' ' .. ARGV[2]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function add(member, lifetime)
  redis.call('ZADD', key, now + lifetime, member)
  if redis.call('PTTL', key) < lifetime then redis.call('PEXPIRE', key, lifetime) end
end

if redis.call('ZREM', key, own) == 1 and action == 'wrong' then add('failed ' .. p.target, p.windowMs) end
redis.call('ZREMRANGEBYSCORE', key, '-inf', now)

local failed, at_stake, count = {}, {}, 0
for _, member in ipairs(redis.call('ZRANGE', key, 0, -1)) do
  if member == 'blocked' then return 'blocked' end
  local status, target = string.match(member, '^(%a+) (%S+)')
  if status == 'failed' then table.insert(failed, member) end
  if not at_stake[target] then at_stake[target], count = true, count + 1 end
end

if #failed >= p.accounts then
  for _, member in ipairs(failed) do redis.call('ZREM', key, member) end
  add('blocked', p.blockMs)
  return 'blocked'
end
if action ~= 'reserve' then return 'settled' end
if count >= p.accounts and not at_stake[p.target] then return 'wait' end
add(own, p.reservationMs)
return 'reserved'
