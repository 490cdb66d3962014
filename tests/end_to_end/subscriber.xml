<?xml version="1.0" encoding="UTF-8"?>
<!-- For SIPp: subscribe with digest, take one alert, and leave. -->
<scenario name="subscriber">
  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:alerts@[remote_ip]:[remote_port];area=036061 SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:alice@[local_ip]>;tag=[call_number]
    To: <sip:alerts@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 1 SUBSCRIBE
    Contact: <sip:alice@[local_ip]:[local_port];transport=[transport]>
    Max-Forwards: 70
    Event: common-alerting-protocol
    Content-Length: 0

  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:alerts@[remote_ip]:[remote_port];area=036061 SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:alice@[local_ip]>;tag=[call_number]
    To: <sip:alerts@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 2 SUBSCRIBE
    Contact: <sip:alice@[local_ip]:[local_port];transport=[transport]>
    Max-Forwards: 70
    Event: common-alerting-protocol
    [authentication]
    Content-Length: 0

  ]]></send>
  <recv response="200">
    <action><ereg regexp=".*" search_in="hdr" header="To:" assign_to="to"/></action>
  </recv>
  <recv request="NOTIFY"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <recv request="NOTIFY">
    <action>
      <ereg regexp=".*" search_in="body" assign_to="alert"/>
      <log message="[$alert]"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:alerts@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:alice@[local_ip]>;tag=[call_number]
    To:[$to]
    Call-ID: [call_id]
    CSeq: 3 SUBSCRIBE
    Max-Forwards: 70
    Event: common-alerting-protocol
    Expires: 0
    [authentication]
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY">
    <action>
      <ereg regexp="terminated" search_in="hdr" header="Subscription-State:" check_it="true" assign_to="state"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <Reference variables="state"/>
</scenario>
