-- Store.peek. It runs on every request, so it has a script to itself, with the limits written in.
--   KEYS[1]  the bucket's hash
--   ARGV     the keys that were asked for
-- The reply is MessagePack, which is quicker to send and parse than a list. For an ordinary bucket
-- it is an array of each key and its record. Otherwise a large record is false, and one more item
-- says whether every key is there.
local call, records = redis.call, KEYS[1]
local complete = call('HLEN', records) <= PEEK_RECORDS
local keys, large = ARGV, nil

if complete then
  -- One call usually shows that no record is large. Where it is not allowed, each is measured.
  local size = redis.pcall('MEMORY', 'USAGE', records, 'SAMPLES', '0')
  if type(size) == 'number' and size <= PEEK_BYTES then
    return cmsgpack.pack(call('HGETALL', records))
  end
  keys = call('HKEYS', records)
  for i = 1, #keys do
    if call('HSTRLEN', records, keys[i]) > PEEK_BYTES then
      large = large or {}
      large[keys[i]] = true
    end
  end
  if not large then return cmsgpack.pack(call('HGETALL', records)) end
  for _, key in ipairs(ARGV) do large[key] = nil end
end

local found = {}
for _, key in ipairs(keys) do
  local left_out = complete and large[key]
  local record = not left_out and call('HGET', records, key)
  if record or left_out then
    found[#found + 1] = key
    found[#found + 1] = record
  end
end
found[#found + 1] = complete
return cmsgpack.pack(found)
