-- Everything that the Redis store does atomically. The keys of one bucket share a hash slot.
--   KEYS[1]  hash        key -> record
--   KEYS[2]  sorted set  the same keys, for ranges by prefix
--   KEYS[3]  hash        "<holder> <name>" -> when that lock's lease ends, in server milliseconds
--   KEYS[4]  string      the number of this caller's last applied commit
-- ARGV[1] is a MessagePack array: the operation's name, then its arguments. False means "none".
local records, names, locks, receipt = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local call = redis.call
local DONE, LOCK_LOST, CONFLICT, FULL = 0, 1, 2, 3
local operations = {}

local function starts(text, prefix)
  return string.sub(text, 1, #prefix) == prefix
end

local function now()
  local time = call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

local function integer(number)
  return string.format('%.0f', number)
end

local function remove(key)
  call('HDEL', records, key)
  call('ZREM', names, key)
end

local function hold(field, lease)
  call('HSET', locks, field, integer(now() + lease))
  if call('PTTL', locks) < lease then call('PEXPIRE', locks, lease) end
end

function operations.read(keys)
  return call('HMGET', records, unpack(keys))
end

function operations.read_all()
  return call('HGETALL', records)
end

function operations.keys(prefix)
  return call('ZRANGEBYLEX', names, '[' .. prefix, '(' .. prefix .. '\255')
end

function operations.commit(number, receipt_ttl, put, clear, ttl, held, expect, max_records)
  -- A repeat, sent because the reply was lost, must not be applied or judged again.
  if tonumber(call('GET', receipt) or 0) >= number then return DONE end

  for _, field in ipairs(held) do
    if call('HEXISTS', locks, field) == 0 then return LOCK_LOST end
  end
  for key, value in pairs(expect) do
    if call('HGET', records, key) ~= value then return CONFLICT end
  end
  if max_records then
    local new = 0
    for key, value in pairs(put) do
      if value then new = new + 1 - call('HEXISTS', records, key) end
    end
    if new > 0 and call('HLEN', records) + new > max_records then return FULL end
  end
  if next(put) == nil and not clear and not ttl then return DONE end

  -- Redis refuses a script for lack of memory at its first write or not at all.
  call('SET', receipt, integer(number), 'PX', receipt_ttl)
  local remaining = call('PTTL', records)
  local emptied = clear
  if clear == '' then
    call('UNLINK', records, names)
  elseif clear then
    for _, key in ipairs(operations.keys(clear)) do remove(key) end
  end
  for key, value in pairs(put) do
    if not value then
      remove(key)
      emptied = true
    elseif call('HSET', records, key, value) == 1 then
      call('ZADD', names, 0, key)
    end
  end
  -- A hash that was empty for a moment has lost its expiry.
  if ttl or (emptied and remaining >= 0) then
    local keep = integer(math.max(ttl or 1, remaining))
    call('PEXPIRE', records, keep)
    call('PEXPIRE', names, keep)
  end
  return DONE
end

function operations.acquire(holder, name, lease)
  local held, time = call('HGETALL', locks), now()
  for i = 1, #held, 2 do
    local other_holder, other = string.match(held[i], '^(%S*) (.*)$')
    if tonumber(held[i + 1]) <= time then
      call('HDEL', locks, held[i])
    elseif other_holder ~= holder and (starts(name, other) or starts(other, name)) then
      return 0
    end
  end
  hold(holder .. ' ' .. name, lease)
  return 1
end

-- Whoever takes a rival lock deletes the lapsed entry first, so one that is here is still good.
function operations.renew(field, lease)
  if call('HEXISTS', locks, field) == 1 then hold(field, lease) end
  return 0
end

function operations.release(field)
  return call('HDEL', locks, field)
end

local request = cmsgpack.unpack(ARGV[1])
return operations[request[1]](unpack(request, 2))
