-- Store.peek. It runs on every request, so it has a script to itself.
--   KEYS[1]  the bucket's hash
--   ARGV     PEEK_RECORDS, PEEK_BYTES, then the keys that were asked for
-- The reply is one MessagePack array, which is quicker to send and parse than a list: each key and
-- its record (false for a large one), then whether that is all of them.
local call, records = redis.call, KEYS[1]
local found, keys, large = {}, {}, {}
local complete = call('HLEN', records) <= tonumber(ARGV[1])

if complete then
  local most = tonumber(ARGV[2])
  keys = call('HKEYS', records)
  for i = 1, #keys do
    if call('HSTRLEN', records, keys[i]) > most then large[keys[i]] = true end
  end
  for i = 3, #ARGV do
    if large[ARGV[i]] then large[ARGV[i]] = nil end
  end
else
  keys = {unpack(ARGV, 3)}
end

if complete and not next(large) then
  found = call('HGETALL', records)
else
  for _, key in ipairs(keys) do
    local record = not large[key] and call('HGET', records, key)
    if record or large[key] then
      found[#found + 1] = key
      found[#found + 1] = record
    end
  end
end
found[#found + 1] = complete
return cmsgpack.pack(found)
