-- The lockout of one credential.
-- KEYS[1]  hash: epoch, failures, in_a_row, last_failure, locked_until, and r:ID = deadline for each reservation
-- ARGV     'reserve' or a verdict; the attempt's id; its parameters as JSON
-- Returns  { 'reserved' | 'wait' | 'locked' | 'open', locked until, epoch }
--
-- Invariant: failures plus reservations never exceed what the rule allows, so neither do comparisons.
local key, action, own = KEYS[1], ARGV[1], 'r:' .. ARGV[2]
local p = cjson.decode(ARGV[3])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local state = { epoch = 0, failures = 0, in_a_row = 0, last_failure = 0, locked_until = 0 }
local reservations = {}
local fields = redis.call('HGETALL', key)
for i = 1, #fields, 2 do
  local into = state[fields[i]] and state or reservations
  into[fields[i]] = tonumber(fields[i + 1])
end

local function charge()
  state.failures, state.in_a_row, state.last_failure = state.failures + 1, state.in_a_row + 1, now
end

if p.epoch > state.epoch then -- unlocked in SQL
  state.epoch, state.failures, state.in_a_row, state.locked_until = p.epoch, 0, 0, 0
elseif state.locked_until > 0 and state.locked_until <= now then
  state.failures, state.locked_until = 0, 0
elseif state.locked_until == 0 and now - state.last_failure >= p.resetAfterMs then
  state.failures = 0
end

-- A verdict counts once, however often it is delivered.
if reservations[own] then
  reservations[own] = nil
  redis.call('HDEL', key, own)
  if action == 'wrong' then
    charge()
  elseif action == 'right' then
    state.failures, state.in_a_row = 0, 0
  end
end

-- A node that died after reserving may have compared its guess. Only a new attempt collects that debt,
-- which leaves time for the verdicts that an outage of Redis held up.
local pending = 0
for field, deadline in pairs(reservations) do
  if action == 'reserve' and deadline <= now then
    redis.call('HDEL', key, field)
    charge()
  else
    pending = pending + 1
  end
end

local left = p.failuresInARow > 0 and p.failuresInARow - state.in_a_row or math.huge
if left <= 0 then state.locked_until = p.forever end
if p.failedAttempts > 0 then left = math.min(left, p.failedAttempts - state.failures) end
if left <= 0 and state.locked_until == 0 then
  state.locked_until = p.adminMustUnlock and p.forever or now + p.lockoutMs
end

-- The lock on record in PostgreSQL holds even if Redis has lost its own.
local locked_until = math.max(state.locked_until, p.lockedUntil)
local result = 'open'
if locked_until > now then
  result = 'locked'
elseif action == 'reserve' and pending >= left then
  result = 'wait'
elseif action == 'reserve' then
  result, pending = 'reserved', pending + 1
  redis.call('HSET', key, own, now + p.reservationMs)
end

if pending == 0 and state.in_a_row == 0 and state.locked_until == 0 then
  redis.call('DEL', key)
else
  for field, value in pairs(state) do redis.call('HSET', key, field, string.format('%.0f', value)) end
  if p.keepMs > 0 then redis.call('PEXPIRE', key, p.keepMs) end
end
return { result, locked_until, state.epoch }
