-- A bucket's locks, and the line for them. Times are the server's, in milliseconds.
--   KEYS[1]  hash        "<holder> <name>" -> when that lock's lease ends. This has the last word.
--   KEYS[2]  sorted set  its index: "n<name>\255<holder>" and "h<holder> <name>\255" for each lock
--   KEYS[3]  sorted set  the line: "<name>\255<ticket> <holder>" for each place
--   KEYS[4]  sorted set  the same places, scored by when their leases end
--   KEYS[5]  hash        holder -> {name: ticket}, and under " " the last ticket given out
-- ARGV[1] is a MessagePack array: the operation's name, then its arguments. A lease is in digits.
local locks, index, line, ends, tickets = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5]
local call = redis.call
local request = cmsgpack.unpack(ARGV[1])

-- Release 0.1 keeps no index, but deletes every lapsed entry before it takes a lock. So this entry,
-- which has always lapsed, is there only while the index is whole.
local INDEXED = 'indexed'

local function entries(holder, name)
  return 'n' .. name .. '\255' .. holder, 'h' .. holder .. ' ' .. name .. '\255'
end

-- Says whether the lock was held.
local function drop(holder, name)
  local was_held = call('HDEL', locks, holder .. ' ' .. name) == 1
  if call('HLEN', locks) == call('HEXISTS', locks, INDEXED) then
    call('DEL', locks, index)
  else
    call('ZREM', index, entries(holder, name))
  end
  return was_held
end

-- The next in line is waiting for this, and it needs nothing below: a holder has left the line.
if request[1] == 'release' and drop(request[2], request[3]) then return 0 end

local operations = {}
local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function integer(number)
  return string.format('%.0f', number)
end

-- Deletes nothing. A full Redis lets a script go on if its first write needs no memory, and
-- locks must work then: they are small, they expire, and emptying a zone takes one.
local function allow_writes()
  call('HDEL', locks, '')
end

local function overlap(name, other)
  return string.sub(name, 1, #other) == string.sub(other, 1, #name)
end

-- Has keys that come and go together last for at least this long. They get twice that, so that a
-- busy line seldom needs more.
local function keep(lease, first, ...)
  if call('PTTL', first) >= lease + 0 then return end
  local longer = integer(2 * lease)
  for _, key in ipairs({first, ...}) do call('PEXPIRE', key, longer) end
end

-- Iterates over the members of a set whose name, the part before \255, overlaps this one. No text
-- has that byte, so they sort deepest first, and one leap passes all that branch off elsewhere.
local function overlapping(set, name, one_of_each)
  local from = '[' .. name
  return function()
    while true do
      local member = call('ZRANGEBYLEX', set, from, '+', 'LIMIT', '0', '1')[1]
      if not member then return nil end
      local other, rest = string.match(member, '^([^\255]*)\255(.*)$')
      if overlap(name, other) then
        from = '(' .. (one_of_each and other .. '\255\255' or member)
        return other, rest
      end
      local shared = 0
      while string.byte(name, shared + 1) == string.byte(other, shared + 1) do
        shared = shared + 1
      end
      from = '[' .. string.sub(name, 1, shared) .. '\255'
    end
  end
end

-- Held locks

local function add_to_index(holder, name)
  local by_name, by_holder = entries(holder, name)
  call('ZADD', index, '0', by_name, '0', by_holder)
end

-- Says whether there are any locks.
local function mend_index()
  local present = call('EXISTS', locks, index)
  if present == 0 then return false end
  if present == 2 and call('HEXISTS', locks, INDEXED) == 1 then return true end
  call('DEL', index)
  call('HDEL', locks, INDEXED)
  local fields = call('HKEYS', locks)
  if #fields == 0 then return false end
  for _, field in ipairs(fields) do add_to_index(string.match(field, '^(%S*) (.*)$')) end
  call('HSET', locks, INDEXED, '0')
  keep(math.max(call('PTTL', locks), 1), index)
  return true
end

local function drop_if_lapsed(holder, name)
  local lapsed = tonumber(call('HGET', locks, holder .. ' ' .. name) or 0) <= now
  if lapsed then drop(holder, name) end
  return lapsed
end

local function has_rival(holder, name)
  for other, rival in overlapping(index, 'n' .. name) do
    if rival ~= holder and not drop_if_lapsed(rival, string.sub(other, 2)) then return true end
  end
  return false
end

local function hold(holder, name, lease, any_locks)
  allow_writes()
  if any_locks then
    -- Look at one other lock, or those of dead holders would stay while the bucket is busy.
    local count = call('ZCARD', index) / 2
    if count > 0 then
      local rank = time[2] % count
      drop_if_lapsed(string.match(call('ZRANGE', index, rank, rank)[1], '^h(%S*) (.*)\255$'))
    end
  end
  call('HSET', locks, holder .. ' ' .. name, integer(now + lease), INDEXED, '0')
  add_to_index(holder, name)
  keep(lease, locks, index)
end

-- The line

local function tickets_of(holder)
  local packed = call('HGET', tickets, holder)
  return packed and cmsgpack.unpack(packed) or {}
end

local function place(holder, name, ticket)
  return name .. '\255' .. string.format('%016.0f ', ticket) .. holder
end

local function extend_place(holder, name, ticket, lease)
  call('ZADD', ends, integer(now + lease), place(holder, name, ticket))
  keep(lease, line, ends, tickets)
end

local function join(holder, name, own, lease)
  allow_writes()
  own[name] = call('HINCRBY', tickets, ' ', '1')
  call('HSET', tickets, holder, cmsgpack.pack(own))
  call('ZADD', line, '0', place(holder, name, own[name]))
  extend_place(holder, name, own[name], lease)
end

local function leave(holder, name, own)
  if not own[name] then return end
  local member = place(holder, name, own[name])
  call('ZREM', line, member)
  call('ZREM', ends, member)
  own[name] = nil
  call('HDEL', tickets, holder)
  if next(own) then call('HSET', tickets, holder, cmsgpack.pack(own)) end
  if call('EXISTS', line) == 0 then call('DEL', tickets) end
end

-- The places before this one that conflict with it, or none if any of them waits for this holder.
local function earlier(holder, name, own, any_locks)
  local ticket, total = own[name] or 2 ^ 53, 0
  for other in overlapping(line, name, true) do
    local count = call('ZLEXCOUNT', line, '[' .. other .. '\255', '(' .. place('', other, ticket))
    if own[other] and own[other] < ticket then count = count - 1 end
    if count > 0 and any_locks and overlapping(index, 'h' .. holder .. ' ' .. other)() then
      return 0
    end
    total = total + count
  end
  return total
end

function operations.acquire(holder, name, lease)
  local any_locks = mend_index()
  if any_locks and has_rival(holder, name) then return 0 end
  hold(holder, name, lease, any_locks)
  leave(holder, name, tickets_of(holder))
  return 1
end

function operations.queue(holder, name, lease)
  local any_locks, any_line = mend_index(), call('EXISTS', line) == 1
  local own, ahead = {}, 0
  if any_line then
    for _, lapsed in ipairs(call('ZRANGEBYSCORE', ends, '-inf', integer(now))) do
      local wanted, waiter = string.match(lapsed, '^([^\255]*)\255%d+ (.*)$')
      leave(waiter, wanted, tickets_of(waiter))
    end
    own = tickets_of(holder)
  end
  if own[name] or not any_locks or call('HEXISTS', locks, holder .. ' ' .. name) == 0 then
    if any_line then ahead = earlier(holder, name, own, any_locks) end
    if any_locks and has_rival(holder, name) then ahead = ahead + 1 end
  end
  if ahead == 0 then
    hold(holder, name, lease, any_locks)
    leave(holder, name, own)
  elseif not own[name] then
    join(holder, name, own, lease)
  end
  return ahead
end

-- Whoever takes a rival lock deletes the lapsed entry first, so one that is here is still good.
function operations.renew(leases, lease)
  allow_writes()
  for _, pair in ipairs(leases) do
    local holder, name = pair[1], pair[2]
    if call('HEXISTS', locks, holder .. ' ' .. name) == 1 then
      call('HSET', locks, holder .. ' ' .. name, integer(now + lease))
      keep(lease, locks, index)
    else
      local ticket = tickets_of(holder)[name]
      if ticket then extend_place(holder, name, ticket, lease) end
    end
  end
  return 0
end

function operations.release(holder, name)
  leave(holder, name, tickets_of(holder))
  return 0
end

return operations[request[1]](unpack(request, 2))
