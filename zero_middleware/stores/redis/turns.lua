-- A bucket's turn and the line for it, which are one string. Other scripts start with this one.
-- While nobody waits, it is the holder, and it expires when the turn lapses. Otherwise it is \255,
-- which no text has, and a MessagePack array of the places in order of arrival. Each is
-- {holder, when the place ends in the server's milliseconds, whether it has the turn}.
local call = redis.call

-- The places that have not ended, which of them is the holder's, and the time.
local function read_line(key, stored, holder)
  local time = call('TIME')
  local now = time[1] * 1000 + math.floor(time[2] / 1000)
  local all = string.byte(stored) == 255 and cmsgpack.unpack(string.sub(stored, 2))
    or {{stored, now + call('PTTL', key), true}}
  local line, own = {}, nil
  for _, place in ipairs(all) do
    if place[2] > now then
      line[#line + 1] = place
      if place[1] == holder then own = #line end
    end
  end
  return line, own, now
end

local function write_line(key, line, now)
  local last = now
  for _, place in ipairs(line) do last = math.max(last, place[2]) end
  call('SET', key, '\255' .. cmsgpack.pack(line), 'PX', string.format('%.0f', last - now))
end

-- How many are ahead. A full or read-only Redis has no turns to give, and keeps nobody waiting.
local function take_turn(key, holder, length)
  if redis.pcall('SET', key, holder, 'NX', 'PX', length) then return 0 end
  local line, own, now = read_line(key, call('GET', key), holder)
  own = own or #line + 1
  local place = line[own] or {holder, now, false}
  -- A place is renewed only once a fifth of it has run out, so most polls write nothing.
  if not place[3] and (own == 1 or place[2] < now + PLACE_MS * 0.8) then
    line[own] = {holder, now + (own == 1 and length or PLACE_MS), own == 1}
    write_line(key, line, now)
  end
  return own - 1
end

local function end_turn(key, holder)
  local stored = call('GET', key)
  if stored == holder then
    redis.pcall('DEL', key)
  elseif stored then
    local line, own, now = read_line(key, stored, holder)
    -- A read-only Redis refuses the DEL. A full one does not, and then allows the rest.
    if own and redis.pcall('DEL', key) == 1 and #line > 1 then
      table.remove(line, own)
      write_line(key, line, now)
    end
  end
end
