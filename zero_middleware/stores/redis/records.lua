-- Reading a bucket. Its keys share a hash slot.
--   KEYS[1]  hash        key -> record
--   KEYS[2]  sorted set  the same keys, for ranges
-- ARGV[1] is a MessagePack array: the operation's name, then its arguments.
local records, names = KEYS[1], KEYS[2]
local call = redis.call
local operations = {}

function operations.read(keys)
  return call('HMGET', records, unpack(keys))
end

function operations.read_all()
  return call('HGETALL', records)
end

function operations.keys(prefix)
  return call('ZRANGEBYLEX', names, '[' .. prefix, '(' .. prefix .. '\255')
end

function operations.records_from(start, count)
  local keys = call('ZRANGEBYLEX', names, '[' .. start, '+', 'LIMIT', '0', count)
  if #keys < count and start ~= '' then
    local more = call('ZRANGEBYLEX', names, '-', '(' .. start, 'LIMIT', '0', count - #keys)
    for _, key in ipairs(more) do keys[#keys + 1] = key end
  end
  local found = {}
  for i, key in ipairs(keys) do found[2 * i - 1], found[2 * i] = key, call('HGET', records, key) end
  return found
end

-- A page of keys at a time, leaping over the rest of a child's descendants. Names may repeat.
function operations.children(prefix)
  local found, from = {}, '[' .. prefix
  repeat
    local page = call('ZRANGEBYLEX', names, from, '(' .. prefix .. '\255', 'LIMIT', 0, 16)
    for _, key in ipairs(page) do
      local name, slash = string.match(key, '^([^/]*)(/?)', #prefix + 1)
      if name ~= found[#found] then found[#found + 1] = name end
      from = '(' .. key
      if slash ~= '' then from = '(' .. prefix .. name .. '/\255' end
    end
  until #page < 16
  return found
end

local request = cmsgpack.unpack(ARGV[1])
return operations[request[1]](unpack(request, 2))
