-- Wireshark dissector for P-NET: bus frames as pnet-gateway captures them, and its UDP datagrams.
-- docs/capture.md says how to install it, and lists the fields.
--
-- Bits are taken apart by arithmetic, the one way that every Lua in Wireshark has.

local pnet = Proto("pnet", "P-NET")
local bus = Proto("pnet_bus", "P-NET bus frame")

local UDP_PORT, BUS_VERSION, MAX_TELEGRAM = 34378, 1, 90
local SOURCE, BROADCAST, LAST_MASTER, MAX_COUNT, LOAD = 0x80, 126, 32, 21, 2
local NO_ADDRESS_BIT, GIVEN_UP = 1, 2

local FRAMINGS = { [0] = "normal", "no address bit", "given up" }
local INSTRUCTIONS = {
    [0] = "none", "STORE", "LOAD", "AND", "OR", "TEST-AND-SET", "LONG LOAD", "LONG STORE",
}
local PROGRESS = { [0] = "ok", "busy", "data error", [4] = "wait", [5] = "answer comes later" }
local ERRORS = {
    [0x00] = "no response", [0x08] = "time out", [0x10] = "too busy", [0x18] = "wait too long",
    [0x20] = "buffer full or empty", [0x28] = "data format error",
    [0x30] = "softwire number error", [0x38] = "node address error", [0x40] = "write protection",
    [0x48] = "info length error", [0x50] = "instruction error", [0x80] = "error detect failure",
    [0x88] = "overrun or framing error", [0x90] = "net short circuit", [0x98] = "port not master",
    [0xA0] = "out of sync", [0xA8] = "RS-232 handshake error",
}

local f = {
    kind = ProtoField.string("pnet.kind", "Kind"),
    form = ProtoField.string("pnet.form", "Route form"),
    sender = ProtoField.uint8("pnet.sender", "Sender on this net"),
    receiver = ProtoField.uint8("pnet.receiver", "Receiver on this net"),
    node = ProtoField.uint8("pnet.node", "Node at either end"),
    route = ProtoField.string("pnet.route", "Route"),
    dst = ProtoField.uint8("pnet.dst", "Destination", base.DEC, nil, 0x7F),
    src = ProtoField.uint8("pnet.src", "Source", base.DEC, nil, 0x7F),
    count = ProtoField.uint8("pnet.count", "Further route bytes"),
    control = ProtoField.uint8("pnet.control", "Control", base.HEX),
    instruction = ProtoField.uint8("pnet.instruction", "Instruction", base.DEC, INSTRUCTIONS, 0x07),
    absolute = ProtoField.bool("pnet.absolute", "Absolute address", 8, nil, 0x08),
    status = ProtoField.uint8("pnet.status", "Status", base.HEX),
    error = ProtoField.uint8("pnet.error", "Error code", base.HEX, ERRORS),
    progress = ProtoField.uint8("pnet.progress", "Progress", base.DEC, PROGRESS, 0x70),
    earlier_error = ProtoField.bool("pnet.earlier_error", "Earlier error", 8, nil, 0x80),
    length = ProtoField.uint8("pnet.length", "Info length", base.DEC, nil, 0x3F),
    has_offset = ProtoField.bool("pnet.has_offset", "Offset present", 8, nil, 0x40),
    wide = ProtoField.bool("pnet.wide", "Number of 4 bytes", 8, nil, 0x80),
    swno = ProtoField.uint32("pnet.swno", "Softwire number", base.HEX),
    channel = ProtoField.uint32("pnet.channel", "Channel"),
    register = ProtoField.uint8("pnet.register", "Register"),
    address = ProtoField.uint32("pnet.address", "Memory address", base.HEX),
    offset = ProtoField.uint32("pnet.offset", "Offset"),
    wanted = ProtoField.uint8("pnet.wanted", "Length or type wanted"),
    data = ProtoField.bytes("pnet.data", "Data", base.SPACE),
    check = ProtoField.uint8("pnet.check", "Check", base.HEX),
    good = ProtoField.bool("pnet.check.good", "Check is good"),
    damaged = ProtoField.string("pnet.damaged", "Damaged"),
}
pnet.fields = f

local bus_fields = {
    version = ProtoField.uint8("pnet_bus.version", "Version"),
    framing = ProtoField.uint8("pnet_bus.framing", "Framing", base.DEC, FRAMINGS),
}
bus.fields = bus_fields

local group, severity = expert.group, expert.severity
local experts = {
    check = ProtoExpert.new("pnet.check.bad", "Bad check", group.CHECKSUM, severity.ERROR),
    malformed = ProtoExpert.new("pnet.malformed", "No telegram", group.MALFORMED, severity.ERROR),
    request = ProtoExpert.new("pnet.bad_request", "Bad request", group.PROTOCOL, severity.WARN),
    failed = ProtoExpert.new("pnet.failed", "Request failed", group.RESPONSE_CODE, severity.WARN),
    twofold = ProtoExpert.new("pnet.twofold", "The bytes are a valid answer as well",
        group.PROTOCOL, severity.NOTE),
}
pnet.experts = experts

-- Reading. A reading holds as much as could be made out, and a fault unless it is a telegram.

local function fault(label, text, kind)
    return { label = label, text = text, kind = kind or experts.malformed }
end

local CUT_SHORT = fault("cut short", "The frame ends before its lengths say that it should")

local function bad_route(text)
    return fault("bad route", text)
end

-- Gives the positions of a route's hops, and that of the body.
local function lay_out(bytes, form)
    if form == "simple" or form == "response" then return { 0, 1 }, 2 end
    if form == "extended" then return { 0, 1, 2, 3 }, 4 end
    local count, positions = bytes[2], { 0, 1 }
    if not count then return nil, CUT_SHORT end
    if count < 1 or count > MAX_COUNT then
        return nil, bad_route(("The route's count is %d, not 1 to %d"):format(count, MAX_COUNT))
    end
    for at = 3, 2 + count do positions[#positions + 1] = at end
    return positions, 3 + count
end

local function read_route(bytes, reading)
    local positions, body = lay_out(bytes, reading.form)
    if not positions then return body end
    local dst, src, fields = {}, {}, {}
    for index, at in ipairs(positions) do
        local byte = bytes[at]
        if not byte then return CUT_SHORT end
        local is_source = byte >= SOURCE or (byte == 0 and index == #positions and #src > 0)
        if reading.form == "response" then
            is_source = index == 2
        elseif not is_source and #src > 0 then
            return bad_route(("Route byte %d lacks bit 7, but follows a source"):format(at + 1))
        end
        table.insert(is_source and src or dst, byte % SOURCE)
        fields[at] = is_source and f.src or f.dst
    end
    if #src == 0 then return bad_route("The route has no source") end
    reading.closed = src[#src] == 0
    if #dst == 1 and #src > 1 and not reading.closed then
        return bad_route("A request with one destination can have only one source")
    end
    reading.dst, reading.src, reading.fields, reading.body = dst, src, fields, body
end

local function read_body(bytes, reading)
    local length = bytes[reading.body + 1]
    local check = length and reading.body + 2 + length % 64
    if not check or check >= bytes.len then return CUT_SHORT end
    local sum = 0
    for at = 0, check - 1 do sum = sum + bytes[at] end
    reading.check, reading.expected = check, (256 - sum % 256) % 256
    if check < bytes.len - 1 then
        return fault("too long", ("%d byte(s) follow the check"):format(bytes.len - 1 - check))
    elseif bytes[check] ~= reading.expected then
        local text = ("The check byte should be %02X"):format(reading.expected)
        return fault("bad check", text, experts.check)
    end
end

local function read_as(bytes, form)
    local reading = { form = form }
    reading.fault = read_route(bytes, reading) or read_body(bytes, reading)
    return reading
end

local function read(tvb)
    local bytes = { len = tvb:len() }
    for at = 0, bytes.len - 1 do bytes[at] = tvb(at, 1):uint() end
    local function is_source(at) return (bytes[at] or 0) >= SOURCE end
    if is_source(0) and is_source(1) then
        return { fault = bad_route("The first two bytes both have bit 7 set") }
    elseif is_source(0) then
        return read_as(bytes, "response")
    elseif not is_source(1) then
        return read_as(bytes, is_source(2) and "extended" or "complex")
    end
    -- An answer with one destination starts like a simple request. If only its check fails, the
    -- length has still shown which of the two was meant.
    local request, answer = read_as(bytes, "simple"), read_as(bytes, "ambiguous")
    if request.fault and (not answer.fault or answer.fault.kind == experts.check) then
        return answer
    end
    request.twofold = not answer.fault
    return request
end

-- Showing. Each part adds to the tree, and gives its words for the Info column.

local VERBS = {
    request = "asks", response = "responds to", answer = "answers", broadcast = "broadcasts to",
}

local function kind_of(reading)
    if reading.form == "response" then return "response" end
    if reading.dst[#reading.dst] == BROADCAST then return "broadcast" end
    return reading.closed and "answer" or "request"
end

local function show_ends(tree, pinfo, sender, receiver)
    tree:add(f.sender, sender):set_generated()
    if receiver then tree:add(f.receiver, receiver):set_generated() end
    -- On UDP the columns keep the IP addresses.
    if pinfo.src_port == 0 then
        pinfo.cols.src, pinfo.cols.dst = tostring(sender), tostring(receiver or "all")
    end
end

local function show_route(tvb, pinfo, tree, reading, kind)
    local dst, src = reading.dst, reading.src
    local to, from = table.concat(dst, "."), table.concat(src, ".")
    local route = tree:add(f.route, tvb(0, reading.body), from .. " > " .. to)
    route:add(f.form, reading.form):set_generated()
    for at = 0, reading.body - 1 do route:add(reading.fields[at] or f.count, tvb(at, 1)) end
    show_ends(tree, pinfo, src[1], dst[1])
    local last = (reading.closed and #src > 1) and #src - 1 or #src
    local far = kind == "answer" and src[last] or dst[#dst]
    for _, node in ipairs({ src[1], dst[1], far }) do tree:add(f.node, node):set_hidden() end
    return ("%s %s %s"):format(table.concat(src, ".", 1, last), VERBS[kind], to)
end

local function show_data(tvb, tree, at, stop)
    if at == stop then return "" end
    local data = tvb(at, stop - at)
    tree:add(f.data, data)
    return ", data " .. data:bytes():tohex(false, " ")
end

local function show_length(tvb, tree, at)
    local item = tree:add(f.length, tvb(at, 1))
    item:add(f.wide, tvb(at, 1))
    item:add(f.has_offset, tvb(at, 1))
    local byte = tvb(at, 1):uint()
    return byte >= 0x80, byte % 0x80 >= 0x40
end

local function show_status(tvb, tree, at, stop)
    local range = tvb(at, 1)
    local status, item = range:uint(), tree:add(f.status, range)
    local progress, words = math.floor(status / 16) % 8
    if status % 8 == 0 then
        words = ERRORS[status] or ("error code %02X"):format(status)
        item:add(f.error, range)
    else
        words = INSTRUCTIONS[status % 8] .. " " .. (PROGRESS[progress] or "unknown status")
        if status >= 0x80 then words = words .. " (earlier error)" end
        for _, field in ipairs({ f.earlier_error, f.progress, f.instruction }) do
            item:add(field, range)
        end
    end
    item:append_text(" (" .. words .. ")")
    if status % 8 == 0 or PROGRESS[progress] == "data error" then
        item:add_proto_expert_info(experts.failed, words)
    end
    show_length(tvb, tree, at + 1)
    return words .. show_data(tvb, tree, at + 2, stop)
end

local function show_number(tree, range, absolute)
    local number = range:uint()
    if absolute then
        tree:add(f.address, range)
        return (" address 0x%02X"):format(number)
    end
    local item = tree:add(f.swno, range)
    item:add(f.channel, math.floor(number % 0x80000000 / 16)):set_generated()
    item:add(f.register, number % 16):set_generated()
    return (" 0x%02X"):format(number)
end

local function show_request(tvb, tree, body, stop)
    local range = tvb(body, 1)
    local instruction, item = range:uint() % 8, tree:add(f.control, range)
    item:add(f.absolute, range)
    item:add(f.instruction, range)
    local wide, has_offset = show_length(tvb, tree, body + 1)
    local at, number_size, offset_size = body + 2, wide and 4 or 2, has_offset and 2 or 0
    -- Only a LOAD's length shows that an offset has 4 bytes.
    if has_offset and wide and instruction == LOAD and stop - at == 9 then offset_size = 4 end
    if instruction == 0 or at + number_size + offset_size > stop then
        local words = instruction == 0 and "no instruction" or "info too short"
        item:add_proto_expert_info(experts.request, words)
        return words .. show_data(tvb, tree, at, stop)
    end
    local words = INSTRUCTIONS[instruction]
        .. show_number(tree, tvb(at, number_size), range:uint() % 16 >= 8)
    at = at + number_size
    if has_offset then
        tree:add(f.offset, tvb(at, offset_size))
        words = ("%s offset %d"):format(words, tvb(at, offset_size):uint())
        at = at + offset_size
    end
    if instruction == LOAD and stop - at == 1 then
        tree:add(f.wanted, tvb(at, 1))
        return ("%s, wants %d"):format(words, tvb(at, 1):uint())
    end
    return words .. show_data(tvb, tree, at, stop)
end

local function show_telegram(tvb, pinfo, tree, reading)
    local kind = kind_of(reading)
    tree:add(f.kind, kind):set_generated()
    local route = show_route(tvb, pinfo, tree, reading, kind)
    local show_body = (kind == "response" or kind == "answer") and show_status or show_request
    local body = show_body(tvb, tree, reading.body, reading.check)
    local check = tvb(reading.check, 1)
    tree:add(f.check, check):add(f.good, check, check:uint() == reading.expected):set_generated()
    if reading.twofold then tree:add_proto_expert_info(experts.twofold) end
    return route .. ": " .. body
end

local function show(tvb, pinfo, root, reading)
    local tree, words = root:add(pnet, tvb()), {}
    if reading.sync then
        tree:add(f.kind, "sync"):set_generated()
        tree:add(f.node, reading.sync):set_hidden()
        show_ends(tree, pinfo, reading.sync)
        words[1] = "sync from master " .. reading.sync
    elseif reading.check then
        words[1] = show_telegram(tvb, pinfo, tree, reading)
    end
    if reading.fault then
        local item = tree:add(f.damaged, tvb(), reading.fault.label)
        item:add_proto_expert_info(reading.fault.kind, reading.fault.text)
        words[#words + 1] = "[" .. reading.fault.label .. "]"
    end
    local info = table.concat(words, " ")
    tree:append_text(", " .. info)
    pinfo.cols.protocol, pinfo.cols.info = "P-NET", info
    return tvb:len()
end

-- Entry points.

function pnet.dissector(tvb, pinfo, root)
    return show(tvb, pinfo, root, read(tvb))
end

local function read_frame(frame, framing)
    local single = frame:len() == 1 and frame(0, 1):uint()
    if framing == NO_ADDRESS_BIT then
        return { fault = fault("no address bit", "The first character lacks the address bit") }
    elseif framing == GIVEN_UP then
        return { fault = fault("given up", "The gateway stopped after the first character") }
    elseif single == 0 then
        return { fault = fault("break", "The line stayed low, or two senders collided") }
    elseif single and single > SOURCE and single <= SOURCE + LAST_MASTER then
        return { sync = single - SOURCE }
    end
    return read(frame)
end

function bus.dissector(tvb, pinfo, root)
    if tvb:len() < 3 or tvb(0, 1):uint() ~= BUS_VERSION then return 0 end
    local tree, frame = root:add(bus, tvb(0, 2)), tvb(2):tvb()
    tree:add(bus_fields.version, tvb(0, 1))
    tree:add(bus_fields.framing, tvb(1, 1))
    return 2 + show(frame, pinfo, root, read_frame(frame, tvb(1, 1):uint()))
end

-- One flawless telegram claims its conversation, so that damaged ones are decoded after it.
pnet:register_heuristic("udp", function(tvb, pinfo, root)
    local reading = tvb:len() <= MAX_TELEGRAM and read(tvb)
    if not reading or reading.fault then return false end
    pinfo.conversation = pnet
    show(tvb, pinfo, root, reading)
    return true
end)

DissectorTable.get("udp.port"):add(UDP_PORT, pnet)
