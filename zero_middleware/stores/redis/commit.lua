-- Store.commit.
--   KEYS[1], KEYS[2]  as in records.lua
--   KEYS[3]           the held locks, as in locks.lua
--   KEYS[4]           string: the number of this caller's last applied commit
--   KEYS[5]           the turn, as in turns.lua, if ARGV[2] is a holder whose turn is to end
-- ARGV[1] is a MessagePack array of the values below. False means "none".
local records, names, locks, receipt = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local number, receipt_ttl, put, clear, ttl, held, expect, max_records =
  unpack(cmsgpack.unpack(ARGV[1]))
local DONE, LOCK_LOST, CONFLICT, FULL = 0, 1, 2, 3

-- A repeat, sent because the reply was lost, must not be applied or judged again.
if tonumber(call('GET', receipt) or 0) >= tonumber(number) then return DONE end

for _, field in ipairs(held) do
  if call('HEXISTS', locks, field) == 0 then return LOCK_LOST end
end
for key, value in pairs(expect) do
  if call('HGET', records, key) ~= value then return CONFLICT end
end
local writes, deletes = 0, clear
for _, value in pairs(put) do
  if value then writes = writes + 1 else deletes = true end
end
if writes == 0 and not deletes and not ttl then
  if ARGV[2] then end_turn(KEYS[5], ARGV[2]) end
  return DONE
end

local function new_keys()
  local new = 0
  for key, value in pairs(put) do
    if value then new = new + 1 - call('HEXISTS', records, key) end
  end
  return new
end

if max_records and call('HLEN', records) + writes > max_records then
  local new = new_keys()
  if new > 0 and call('HLEN', records) + new > max_records then return FULL end
end

local function cleared()
  return call('ZRANGEBYLEX', names, '[' .. clear, '(' .. clear .. '\255')
end

local function needs_no_room()
  local function size(key, length) return 2 * #key + length + 32 end
  local growth = 0
  for key, value in pairs(put) do
    if value then growth = growth + size(key, #value) end
    if call('HEXISTS', records, key) == 1 then
      growth = growth - size(key, call('HSTRLEN', records, key))
    end
  end
  -- A new key must be paid for. What is left of an ended session may be a little longer.
  local allowed = new_keys() > 0 and -1 or clear == '' and 256 or 0
  if clear and growth > allowed then
    for _, key in ipairs(cleared()) do
      if put[key] == nil then growth = growth - size(key, call('HSTRLEN', records, key)) end
    end
  end
  return growth <= allowed
end

-- A full Redis refuses a script at its first write or not at all, and never refuses a DEL.
if redis.pcall('SET', receipt, number, 'PX', receipt_ttl).err then
  if needs_no_room() then call('DEL', receipt) end
  call('SET', receipt, number, 'PX', receipt_ttl)
end

local function remove(key)
  call('HDEL', records, key)
  call('ZREM', names, key)
end

local remaining = (ttl or deletes) and call('PTTL', records)
if clear == '' then
  call('UNLINK', records, names)
elseif clear then
  for _, key in ipairs(cleared()) do remove(key) end
end
for key, value in pairs(put) do
  if not value then
    remove(key)
  elseif call('HSET', records, key, value) == 1 then
    call('ZADD', names, 0, key)
  end
end
-- A hash that was empty for a moment has lost its expiry.
if ttl or (deletes and remaining >= 0) then
  local keep = string.format('%.0f', math.max(ttl or 1, remaining))
  call('PEXPIRE', records, keep)
  call('PEXPIRE', names, keep)
end
if ARGV[2] then end_turn(KEYS[5], ARGV[2]) end
return DONE
