-- Store.commit. It follows turns.lua.
--   KEYS[1], KEYS[2]  as in records.lua
--   KEYS[3]           string: the number of this caller's last applied commit
--   KEYS[4]           the turn, if there is a holder whose turn is to end
--   the last key      the held locks, as in locks.lua, if any are a condition
-- ARGV[1] is a MessagePack array of the values below, in which nil means "none". In `writes`, each
-- key is followed by its record.
local records, names, receipt = KEYS[1], KEYS[2], KEYS[3]
local number, expected_keys, expected, writes, max_records, holder, ttl, deletes, clear, held =
  unpack(cmsgpack.unpack(ARGV[1]), 1, 10)
local DONE, LOCK_LOST, CONFLICT, FULL = 0, 1, 2, 3
-- One call takes many keys, but Lua can pass only a few thousand arguments.
local BATCH = 1000

-- A repeat, sent because the reply was lost, must not be applied or judged again.
local last = call('GET', receipt)
if last and last + 0 >= number + 0 then return DONE end

for i = 1, held and #held or 0 do
  if call('HEXISTS', KEYS[#KEYS], held[i]) == 0 then return LOCK_LOST end
end
for first = 1, #expected_keys, BATCH do
  local stop = math.min(first + BATCH - 1, #expected_keys)
  local found = call('HMGET', records, unpack(expected_keys, first, stop))
  for i = first, stop do
    if found[i - first + 1] ~= (expected[i] or false) then return CONFLICT end
  end
end
if #writes == 0 and not (deletes or clear or ttl) then
  if holder then end_turn(KEYS[4], holder) end
  return DONE
end

local function new_keys()
  local new = 0
  for i = 1, #writes, 2 do new = new + 1 - call('HEXISTS', records, writes[i]) end
  return new
end

if max_records and call('HLEN', records) + #writes / 2 > max_records then
  local new = new_keys()
  if new > 0 and call('HLEN', records) + new > max_records then return FULL end
end

local cleared = clear and clear ~= ''
  and call('ZRANGEBYLEX', names, '[' .. clear, '(' .. clear .. '\255')

-- A full Redis refuses a script at its first write or not at all, and never refuses a DEL.
-- So a DEL goes first if the change needs no room.
if redis.pcall('SET', receipt, number, 'PX', 'RECEIPT_MS').err then
  local growth, gone = 0, {}
  local function size(key, length) return 2 * #key + length + 32 end
  local function goes(key)
    if not gone[key] and call('HEXISTS', records, key) == 1 then
      gone[key], growth = true, growth - size(key, call('HSTRLEN', records, key))
    end
  end
  for i = 1, #writes, 2 do
    growth = growth + size(writes[i], #writes[i + 1])
    goes(writes[i])
  end
  for _, key in ipairs(deletes or {}) do goes(key) end
  -- A new key must be paid for. What is left of an ended session may be a little longer.
  local allowed = new_keys() > 0 and -1 or clear == '' and 256 or 0
  if clear and growth > allowed then
    for _, key in ipairs(cleared or call('HKEYS', records)) do goes(key) end
  end
  if growth <= allowed then call('DEL', receipt) end
  call('SET', receipt, number, 'PX', 'RECEIPT_MS')
end

local remaining = (ttl or deletes or clear) and call('PTTL', records)
if deletes or clear then
  if clear == '' then call('UNLINK', records, names) end
  for _, keys in ipairs({cleared or {}, deletes}) do
    for _, key in ipairs(keys) do
      call('HDEL', records, key)
      call('ZREM', names, key)
    end
  end
end
for first = 1, #writes, BATCH do
  local stop = math.min(first + BATCH - 1, #writes)
  if call('HSET', records, unpack(writes, first, stop)) > 0 then
    local scored = {}
    for i = first, stop, 2 do scored[i - first + 1], scored[i - first + 2] = '0', writes[i] end
    call('ZADD', names, unpack(scored))
  end
end
-- A hash that was empty for a moment has lost its expiry.
if ttl or (remaining and remaining >= 0) then
  local keep = string.format('%.0f', math.max(ttl or 1, remaining))
  call('PEXPIRE', records, keep)
  call('PEXPIRE', names, keep)
end
if holder then end_turn(KEYS[4], holder) end
return DONE
