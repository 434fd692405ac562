-- Store.peek, for a read in the turn, or of a bucket that this process does not know to be small.
-- A plain HGETALL is quicker, but nothing can stop that from sending a large record.
--   KEYS[1]  the bucket's hash
--   ARGV[1]  the keys that were asked for, each followed by \255
-- The reply is MessagePack, which is quicker to send and parse than a list. For an ordinary bucket
-- it is an array of each key and its record. Otherwise a large record is false, and one more item
-- says whether every key is there.
local call, records = redis.call, KEYS[1]
local complete = call('HLEN', records) <= PEEK_RECORDS

-- One call usually shows that no record is large. A user who may not make it goes the long way.
local size = complete and redis.pcall('MEMORY', 'USAGE', records, 'SAMPLES', '0')
if type(size) == 'number' and size <= 4 * PEEK_BYTES then
  local all, longest = call('HGETALL', records), 0
  if size > PEEK_BYTES then -- Copying this much is quicker than a call for each record.
    for i = 2, #all, 2 do longest = math.max(longest, #all[i]) end
  end
  if longest <= PEEK_BYTES then return cmsgpack.pack(all) end
end

local keys, large = {}, {}
if complete then
  keys = call('HKEYS', records)
  for _, key in ipairs(keys) do large[key] = call('HSTRLEN', records, key) > PEEK_BYTES or nil end
  if not next(large) then return cmsgpack.pack(call('HGETALL', records)) end
end
for key in string.gmatch(ARGV[1], '([^\255]*)\255') do
  if complete then large[key] = nil else keys[#keys + 1] = key end
end

local found = {}
for _, key in ipairs(keys) do
  local record = not large[key] and call('HGET', records, key)
  if record or large[key] then
    found[#found + 1] = key
    found[#found + 1] = record
  end
end
found[#found + 1] = complete
return cmsgpack.pack(found)
