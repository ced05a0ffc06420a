package h2

import "golang.org/x/net/http2"

// receiver acts on the client's frames. It returns a StreamError or a
// ConnectionError for one that breaks the protocol.
type receiver struct {
	conn    *conn
	decoder blockDecoder
	// call is set while a header block arrives, and lends it a list for its fields.
	call        *call
	sawSettings bool
}

const errProtocol = http2.ConnectionError(http2.ErrCodeProtocol)

func (r *receiver) receive(frame http2.Frame) error {
	if !r.sawSettings && frame.Header().Type != http2.FrameSettings {
		return errProtocol
	}
	c := r.conn
	switch f := frame.(type) {
	case *http2.HeadersFrame:
		r.call = c.server.calls.Get().(*call)
		r.decoder.begin(f, r.call.request.Fields)
		return r.fragment(f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.ContinuationFrame:
		return r.fragment(f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.DataFrame:
		return r.data(f)
	case *http2.WindowUpdateFrame:
		return r.windowUpdate(f)
	case *http2.RSTStreamFrame:
		return r.reset(f)
	case *http2.SettingsFrame:
		return r.settings(f)
	case *http2.PingFrame:
		r.ping(f)
	case *http2.GoAwayFrame:
		c.closer.goAway(http2.ErrCodeNo)
	case *http2.PriorityFrame:
		if f.StreamDep == f.StreamID {
			return http2.StreamError{StreamID: f.StreamID, Code: http2.ErrCodeProtocol}
		}
	case *http2.PushPromiseFrame:
		return errProtocol
	}
	return nil
}

// refuse resets a stream because of what the client sent.
func (r *receiver) refuse(fault http2.StreamError) {
	c := r.conn
	c.allowance.spend(resetPoints)
	if s := c.streams.open[fault.StreamID]; s != nil {
		c.streams.reset(s, fault.Code)
		return
	}
	c.writer.control(http2.FrameRSTStream, fault.StreamID, uint32(fault.Code))
}

func (r *receiver) fragment(fragment []byte, isLast bool) error {
	if err := r.decoder.write(fragment, isLast); err != nil || !isLast {
		return err
	}
	block, k, streams := r.decoder.block, r.call, &r.conn.streams
	r.decoder.block, r.call = headerBlock{}, nil
	switch s := streams.open[block.id]; {
	case s != nil:
		return r.trailer(s, &block)
	case block.id%2 == 0:
		return errProtocol
	case block.id > streams.lastID:
		return r.request(k, &block)
	case block.pseudo == 0 && block.endsStream:
		return nil // a trailer that was on its way when the stream was reset
	}
	return errProtocol
}

func (r *receiver) request(k *call, block *headerBlock) error {
	c := r.conn
	c.streams.lastID = block.id
	switch {
	case c.closer.goneAway:
		return nil
	case !c.streams.hasRoom():
		return http2.StreamError{StreamID: block.id, Code: http2.ErrCodeRefusedStream}
	case !k.request.read(block, c.about):
		return http2.StreamError{StreamID: block.id, Code: http2.ErrCodeProtocol}
	}
	s := &stream{id: block.id, receiving: !block.endsStream}
	k.attach(c, s)
	c.streams.open[s.id] = s
	c.timeouts.watch()
	c.workers.begin(k, min(block.size, r.decoder.maxBytes()))
	return nil
}

func (r *receiver) trailer(s *stream, block *headerBlock) error {
	if !s.receiving {
		return http2.StreamError{StreamID: s.id, Code: http2.ErrCodeStreamClosed}
	}
	malformed := block.malformed || block.oversized || block.pseudo != 0 || !block.endsStream
	if malformed || s.upload != nil && !s.upload.addTrailer(block.fields) {
		return http2.StreamError{StreamID: s.id, Code: http2.ErrCodeProtocol}
	}
	s.receiving = false
	return nil
}

func (r *receiver) data(f *http2.DataFrame) error {
	c := r.conn
	if c.streams.isIdle(f.StreamID) {
		return errProtocol
	}
	if !c.intake.take(int(f.Length)) {
		return http2.ConnectionError(http2.ErrCodeFlowControl)
	}
	// Each byte is refunded once: by the upload that takes it, or else below.
	var err error
	switch s := c.streams.open[f.StreamID]; {
	case s == nil && c.closer.goneAway:
	case s == nil || !s.receiving:
		err = http2.StreamError{StreamID: f.StreamID, Code: http2.ErrCodeStreamClosed}
	case s.upload != nil:
		err = s.upload.add(f)
		if err == nil {
			return nil
		}
	case len(f.Data()) > 0: // the length was declared as zero
		err = http2.StreamError{StreamID: f.StreamID, Code: http2.ErrCodeProtocol}
	default:
		s.receiving = !f.StreamEnded()
	}
	c.intake.refund(int(f.Length))
	return err
}

func (r *receiver) windowUpdate(f *http2.WindowUpdateFrame) error {
	c := r.conn
	c.allowance.returned(int64(f.Increment))
	switch s := c.streams.open[f.StreamID]; {
	case f.StreamID == 0:
		return c.scheduler.widen(f.Increment)
	case s != nil:
		return c.scheduler.widenStream(s, f.Increment)
	case c.streams.isIdle(f.StreamID):
		return errProtocol
	}
	return nil
}

func (r *receiver) reset(f *http2.RSTStreamFrame) error {
	c := r.conn
	if c.streams.isIdle(f.StreamID) {
		return errProtocol
	}
	if s := c.streams.open[f.StreamID]; s != nil {
		c.allowance.spend(resetPoints)
		c.streams.abandon(s)
	}
	return nil
}

func (r *receiver) settings(f *http2.SettingsFrame) error {
	c := r.conn
	if f.IsAck() && r.sawSettings {
		return nil
	}
	if f.IsAck() || f.NumSettings() > maxSettings {
		return errProtocol
	}
	r.sawSettings = true
	c.allowance.spend(f.NumSettings())
	window := c.scheduler.initialWindow
	for i := range f.NumSettings() {
		setting := f.Setting(i)
		if err := setting.Valid(); err != nil {
			return err
		}
		switch setting.ID {
		case http2.SettingInitialWindowSize:
			window = int64(setting.Val)
		case http2.SettingHeaderTableSize:
			c.writer.mustEmptyTable = true
		}
	}
	c.writer.settings(http2.FlagSettingsAck)
	return c.scheduler.setInitialWindow(window)
}

func (r *receiver) ping(f *http2.PingFrame) {
	c := r.conn
	if !f.IsAck() {
		c.writer.ping(http2.FlagPingAck, f.Data)
	} else if c.closer.draining && f.Data == drainPing {
		c.closer.goAway(http2.ErrCodeNo)
	}
}
