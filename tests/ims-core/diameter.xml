<?xml version="1.0"?>
<!-- The S-CSCF's one Diameter peer: the test's HSS, with the Cx application. -->
<DiameterPeer FQDN="scscf.test" Realm="ims.mnc001.mcc001.3gppnetwork.org" Vendor_Id="10415"
    Product_Name="scscf" AcceptUnknownPeers="0" DropUnknownOnDisconnect="1" Tc="30" Workers="1"
    QueueLength="8" TransactionTimeout="30" SessionsHashSize="8" DefaultAuthSessionTimeout="60"
    MaxAuthSessionTimeout="60">
  <Peer FQDN="localhost" Realm="ims.mnc001.mcc001.3gppnetwork.org" port="3868"/>
  <Auth id="16777216" vendor="10415"/>
  <SupportedVendor vendor="10415"/>
  <DefaultRoute FQDN="localhost" metric="1"/>
</DiameterPeer>
